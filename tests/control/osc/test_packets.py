"""OSC packets, their framing on TCP, and address patterns."""

import fnmatch
import itertools
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pythonosc import slip

from concat_server.control.osc.packets import MAX_PACKET_BYTES, decode, seconds_until
from concat_server.control.osc.patterns import Pattern
from concat_server.control.osc.tcp_framing import TcpFraming
from concat_server.errors import ConcatError
from tests.support.osc_packets import bundle, packet
from tests.support.systems import not_on_windows

arguments = st.lists(
    st.integers(-(2**62), 2**62)
    | st.floats(width=32, allow_nan=False, allow_subnormal=False)
    | st.text(st.characters(codec="utf-8", exclude_characters="\0"))
    | st.binary(min_size=1)
    | st.booleans(),
    max_size=5,
)
awkward = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\0/a"), min_size=1, max_size=12).map(bytes)


@given(arguments)
def test_reads_what_python_osc_writes(args):
    (message,) = decode(bundle(bundle(packet("/a/b", *args))))
    assert message.address == "/a/b"
    assert message.args == [pytest.approx(a, rel=1e-6) if type(a) is float else a for a in args]


@not_on_windows("liblo")
def test_reads_every_type_that_liblo_writes():
    words = ["oscsend", "-", "/a", "ihfdsScTFNIi", "1", "2", "0.7", "4.5", "s", "sym", "c", "9"]
    (message,) = decode(subprocess.run(words, capture_output=True, check=True).stdout)
    assert message.args == [1, 2, 0.7, 4.5, "s", "sym", "c", True, False, None, True, 9]


@given(arguments, st.data())
def test_a_cut_packet_never_gives_a_value(args, data):
    whole = packet("/concat/fit", *args, 0.5)
    cut = data.draw(st.integers(0, len(whole) - 1).filter(lambda size: size != 12))
    with pytest.raises(ConcatError, match="not a valid OSC packet"):
        decode(whole[:cut])


@given(arguments, st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), max_size=4))
def test_a_damaged_packet_is_read_or_refused(args, damage):
    data = bytearray(bundle(packet("/a", *args), bundle(packet("/b", 1))))
    for at, byte in damage:
        data[at % len(data)] = byte
    try:
        assert all(message.address.startswith("/") for message in decode(bytes(data)))
    except ConcatError as error:
        assert "not a valid OSC packet" in str(error)


def test_limits():
    nested = packet("/a")
    for _ in range(9):
        nested = bundle(nested)
    for data, cause in (
        (nested, "nested"),
        (packet("/a", "x" * MAX_PACKET_BYTES), "may have 16384 bytes"),
        (packet("/" + "a" * 300), "address is over"),
        (bundle(*[packet("/a")] * 257), "may have 256 messages"),
    ):
        with pytest.raises(ConcatError, match=cause):
            decode(data)


@pytest.mark.parametrize("now", [1.8e9, 2**32 - 2_208_988_800 - 0.25])
def test_time_tags_count_across_2036(now):
    (message,) = decode(bundle(packet("/a"), at=now + 0.5))
    assert seconds_until(message.time_tag, now) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("frame", [slip.encode, lambda data: len(data).to_bytes(4, "big") + data])
@given(packets=st.lists(awkward, min_size=1, max_size=6), cuts=st.lists(st.integers(0, 99)))
def test_packets_survive_any_chunking(frame, packets, cuts):
    stream, framing = b"".join(map(frame, packets)), TcpFraming()
    chunks = [stream[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), 999])]
    assert [found for chunk in chunks for found in framing.packets(chunk)] == packets
    assert framing.frame(packets[0]) == frame(packets[0])


def test_slip_without_a_leading_end():
    assert list(TcpFraming().packets(packet("/a") + slip.END)) == [packet("/a")]


@pytest.mark.parametrize("stream", [b"POST / HTTP/1.1", b"\0\xff\0\0", b"/" * 40_000], ids=len)
def test_a_stream_that_cannot_be_followed(stream):
    with pytest.raises(ConcatError):
        list(TcpFraming().packets(stream))


@pytest.mark.parametrize(
    ("pattern", "address", "matches"),
    [
        ("/concat/*", "/concat/fit", True),
        ("/concat/*", "/concat/fit/norm", False),
        ("/concat/{in,out}put_gain", "/concat/output_gain", True),
        ("/concat/{fit,mix}", "/concat/fitt", False),
        ("/concat?fit", "/concat/fit", False),
        ("/1/fader[1-3]", "/1/fader2", True),
        ("/1/fader[!1-3]", "/1/fader2", False),
        ("/1/fader[1-]", "/1/fader-", True),
        ("//norm", "/concat/fit/norm", True),
        ("/concat//fit", "/concat/fit", True),
        ("//orm", "/concat/fit/norm", False),
        ("/" + "*a" * 100 + "b", "/" + "a" * 200, False),
    ],
    ids=lambda value: str(value)[:30],
)
def test_patterns(pattern, address, matches):
    assert Pattern(pattern).matches(address) == matches


@given(st.lists(st.sampled_from(["a", "b", "*", "?", "[ab]", "[!a]"])), st.text("abc", max_size=5))
def test_one_part_of_a_pattern_matches_as_a_glob_does(tokens, name):
    glob = "".join(tokens)
    assert Pattern(f"/{glob}").matches(f"/{name}") == fnmatch.fnmatchcase(name, glob)
