"""Files whose names or headers mislead, or that are damaged: all their sound, and a word on it."""

import io
import os
import struct

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from concat_server.config.presets.preset import preset_of_paths
from concat_server.corpus.build import build_playable
from concat_server.corpus.decoding.decode import open_stream
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError
from tests.support.signals import noise, peak_hz, rms, tone

RATE = 48_000
SOUND = tone(440, 2, RATE) + noise(2, RATE, 0.01)
# Where each format gives the size of its sound, and how.
SIZES = {
    "WAV": (b"data", 4, "<I"), "WAVEX": (b"data", 4, "<I"), "AIFF": (b"SSND", 4, ">I"),
    "CAF": (b"data", 4, ">Q"), "W64": (b"data", 16, "<Q"), "RF64": (b"ds64", 16, "<Q"),
    "AU": (b".snd", 8, ">I"),
}  # fmt: skip


def content(kind, sound=SOUND, rate=RATE, subtype=None):
    soundfile.write(file := io.BytesIO(), sound, rate, subtype, format=kind)
    return file.getvalue()


def encoded(kind, codec, sound=SOUND[None], layout="mono", tracks=1, **options):
    with av.open(file := io.BytesIO(), "w", format=kind, options=options) as container:
        for track in [container.add_stream(codec, RATE, layout=layout) for _ in range(tracks)]:
            frame = av.AudioFrame.from_ndarray(sound.T.reshape(1, -1).copy(), "flt", layout)
            frame.rate, frame.pts, track.codec_context.bit_rate = RATE, 0, 96_000 * len(sound)
            container.mux([*track.encode(frame), *track.encode(None)])
    return file.getvalue()


def riff(form, data):
    body = (
        b"WAVEfmt " + struct.pack("<I", len(form)) + form + b"data" + struct.pack("<I", len(data))
    )
    return b"RIFF" + struct.pack("<I", len(body + data)) + body + data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(data, name="a.wav", **span):
        (path := folder / name).write_bytes(data)
        with open_stream(path, **span) as stream:
            sound = np.concatenate([np.zeros((0, stream.channels)), *stream.blocks])
        return sound, stream.rate, " ".join(stream.remarks)

    folder = tmp_path_factory.mktemp("odd")
    return read


@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("share", [0, 0.3])
def test_a_header_that_the_recorder_never_finished(read, kind, share):
    mark, offset, size = SIZES[kind]
    whole, early = content(kind, subtype="PCM_24"), SOUND[: round(share * len(SOUND))]
    head = content(kind, early, subtype="PCM_24")
    head = bytearray(head[: len(whole) - 3 * len(SOUND)])
    if not share:
        struct.pack_into(size, head, head.index(mark) + offset, 0)
    sound, _, said = read(bytes(head) + whole[len(head) :])
    np.testing.assert_allclose(sound[:, 0], SOUND, atol=1e-6)
    assert "unfinished header" in said


@pytest.mark.parametrize("kind", [*SIZES, "FLAC", "OGG", "MP3"])
def test_a_whole_file_gets_no_remark_and_a_cut_one_keeps_what_it_has(read, kind):
    sound, _, said = read(whole := content(kind))
    assert (len(sound) / RATE, said) == (pytest.approx(2, abs=0.03), "")
    sound, _, said = read(whole[: len(whole) * 3 // 4])
    assert 1.2 < len(sound) / RATE < 1.6
    assert peak_hz(sound, RATE) == pytest.approx(440, abs=2)
    assert "cut short" in said or "damaged" in said


@pytest.mark.parametrize("kind", ["FLAC", "OGG", "MP3"])
def test_sound_beyond_a_hole_is_read(read, kind):
    data = bytearray(content(kind, np.concatenate([SOUND, SOUND, tone(880, 2, RATE)])))
    data[len(data) // 3 : len(data) // 3 + 3000] = bytes(3000)
    sound, _, said = read(bytes(data))
    assert len(sound) / RATE > 4.5
    assert peak_hz(sound[-RATE:], RATE) == pytest.approx(880, abs=2)
    assert "damaged" in said


@pytest.mark.parametrize(
    ("tail", "remark"),
    [
        (b"LIST" + struct.pack("<I", 9000) + bytes(range(250)) * 36, ""),
        (b"TAG" + bytes(125), ""),
        (bytes(2000), ""),
        (b"<notes>take 2</notes>\n" * 300, "not sound"),
        (np.random.default_rng(0).bytes(30_000), "not sound"),
    ],
    ids=["chunk", "tag", "padding", "text", "junk"],
)
def test_what_follows_the_sound_is_not_played(read, tail, remark):
    sound, _, said = read(content("WAV") + tail)
    assert len(sound) == len(SOUND)
    assert remark in said
    assert bool(said) == bool(remark)


@pytest.mark.parametrize(
    ("kind", "subtype", "rates"),
    [("OGG", "VORBIS", (48_000, 48_000)), ("OGG", "VORBIS", (22_050, 44_100)),
     ("OGG", "OPUS", (48_000, 24_000)), ("WAV", None, (44_100, 48_000))],
)  # fmt: skip
def test_files_that_were_joined(read, kind, subtype, rates):
    first, second = tone(300, 1, rates[0]), np.outer(tone(700, 1, rates[1]), [1, 0])
    data = content(kind, first, rates[0], subtype) + content(kind, second, rates[1], subtype)
    sound, rate, said = read(data * 2)
    assert (len(sound) / rate, said) == (pytest.approx(4, abs=0.02), "")
    quarters = np.array_split(sound, 4)
    assert [peak_hz(q[:, 0], rate) for q in quarters] == pytest.approx([300, 700] * 2, abs=2)
    assert [rms(q[:, 1]) > 0.1 for q in quarters] == [True, False] * 2
    assert peak_hz(read(data, start_s=1.1)[0][:, 0], rate) == pytest.approx(700, abs=2)


@pytest.mark.parametrize(
    "data",
    [
        riff(struct.pack("<HHIIHHH8x", 0x674F, 1, RATE, 16_000, 1, 16, 8), content("OGG")),
        riff(struct.pack("<HHIIHHH12x", 0x55, 1, RATE, 16_000, 1, 0, 12), content("MP3")),
        b"ID3\3\0\0\0\0\1\0" + bytes(128) + content("WAV"),
        encoded("mp3", "libmp3lame", write_xing="0"),
    ],
    ids=["Vorbis in WAV", "MP3 in WAV", "tagged WAV", "MP3"],
)
def test_one_format_within_another(read, data):
    sound, rate, said = read(data)
    assert (len(sound) / rate, said) == (pytest.approx(2, abs=0.08), "")


@pytest.mark.parametrize("layout", ["3.0", "quad", "5.1", "7.1"])
@pytest.mark.parametrize(
    ("kind", "codec"), [("wav", "pcm_s16le"), ("flac", "flac"), ("ogg", "libopus")]
)
def test_each_speaker_keeps_its_side(read, kind, codec, layout):
    names = [channel.name for channel in av.AudioLayout(layout).channels]
    turns = np.kron(np.eye(len(names)), tone(100, 0.3, RATE)).astype(np.float32)
    sound, _, _ = read(encoded(kind, codec, turns, layout))
    for name, turn in zip(names, np.array_split(sound, len(names)), strict=True):
        left, right = rms(turn[:, 0]), rms(turn[:, 1])
        place = {"L": 0, "R": 1}.get(name[-1], 0.5)
        assert (right / (left + right), left + right > 0.05) == (
            pytest.approx(place, abs=0.05),
            True,
        )


def test_the_third_of_six_unnamed_channels_is_the_centre(read):
    sound, _, _ = read(content("WAV", np.outer(SOUND, np.arange(6) == 2)))
    assert rms(sound[:, 0]) == rms(sound[:, 1]) > 0.05


def test_a_folder_is_judged_by_its_contents_and_nothing_goes_unsaid(tmp_path):
    playable = {
        "clip.mp4": encoded("mp4", "aac"), "memo.wma": encoded("asf", "wmav2"),
        "rip.webm": encoded("webm", "libopus"), "film.ac3": encoded("ac3", "ac3"),
        "Kick": content("AIFF"), "take.1": content("FLAC"), "cut.wav": content("WAV")[:50_000],
        "stems.mka": encoded("matroska", "flac", tracks=2),
    }  # fmt: skip
    others = {"notes.txt": b"hi", "a.wav.asd": b"?", "loop.rx2": b"CAT ", "b.wav.part": b"RIFF"}
    for name, data in (playable | others).items():
        (tmp_path / name).write_bytes(data)
    for _ in ("afresh", "from the cache"):
        layers, remarks = build_playable(
            preset_of_paths([str(tmp_path)]).layers, lambda _: Analysis(RATE, 2048, "stft", "mono")
        )
        assert sorted(layers["main"].files) == sorted(str(tmp_path / name) for name in playable)
        assert [remark.removeprefix(f"{tmp_path}{os.sep}") for remark in remarks] == [
            "cut.wav is cut short; the sound that is there was read",
            "stems.mka has 2 audio tracks; only the first was read",
            "passed over, as not audio: b.wav.part, loop.rx2 (2 in all)",
        ]


SHORT = [content(kind, SOUND[:3000]) for kind in (*SIZES, "OGG", "FLAC", "MP3")]


@given(
    st.lists(st.sampled_from(SHORT), min_size=1, max_size=3).map(b"".join),
    st.dictionaries(st.integers(0, 130), st.sampled_from([0, 1, 127, 255]), max_size=4),
    st.floats(0, 1.5),
)
def test_any_such_damage_gives_sound_or_a_complaint(read, data, flips, kept):
    damaged = bytes(flips.get(at, byte) for at, byte in enumerate(data))
    try:
        assert np.isfinite(read(damaged[: round(kept * len(data))])[0]).all()
    except ConcatError as error:
        assert "a.wav" in str(error)
