"""Who is let backstage, and what bad requests leave behind."""

import shutil
import stat
import urllib.error
import urllib.request
from pathlib import PurePath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.control.network.secret import Secret
from concat_server.daemon.backstage import uploads
from tests.support.backstage import FORM, begin, form, head_of, post
from tests.support.command import command
from tests.support.daemon import Daemon
from tests.support.signals import tone, write
from tests.support.systems import IS_WINDOWS
from tests.support.waiting import until

RIG = """\
presets: presets
preset: base  # the opener
set_list:
  - base   # quiet
  - child  # loud
audio: {backend: file, loop: a.wav}
osc: {origins: ["http://friendly.test"]}
library: {recordings: kept}
midi:
  map:
    - {note: 36, to: preset, value: base}  # a pad
    - cc: 7  # the fader
      to: mix
      range: [0.2, 1]
"""
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("rig")).joinpath("presets").mkdir()
    write(folder / "a.wav", tone(440))
    (folder / "rig.yaml").write_text(RIG)
    (folder / "presets/base.yaml").write_text("corpus: ../a.wav\n")
    (folder / "presets/child.yaml").write_text("extends: base  # mine\nparams: {fit: 0.5}\n")
    return folder


@pytest.fixture(scope="module")
def daemon(folder):
    with Daemon("--config", folder / "rig.yaml") as daemon:
        yield daemon


def tree(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("path", ["overview", "listen", "upload?name=x", "delete", "audio"])
@pytest.mark.parametrize(
    ("key", "headers", "status"),
    [
        (None, {}, 403),
        ("", {"Origin": "http://elsewhere.test"}, 403),
        ("", {"Origin": "http://friendly.test"}, 403),
        ("", {"Origin": "http://127.0.0.1:1"}, 403),
        ("", {"Sec-Fetch-Site": "same-site"}, 403),
        ("", {"Host": "elsewhere.test"}, 403),
        ("wrong", {"X-Forwarded-For": "192.0.2.9"}, 401),
    ],
)
def test_no_other_site_gets_in_even_on_loopback(daemon, path, key, headers, status):
    assert post(daemon.http_port, path, {}, headers, key=key)[0] == status


def test_the_secret_is_private_and_a_new_one_shuts_out_the_old(daemon):
    secret, proxied = Secret("concat"), {"Via": "1.1 proxy"}
    private = 0o666 if IS_WINDOWS else 0o600  # There, the user's folder keeps others out.
    assert stat.S_IMODE(secret.path.stat().st_mode) == private
    assert post(daemon.http_port, "overview", {}, proxied, key=(old := secret.read()))[0] == 200
    assert f"#key={old}" in command("invite").stdout
    new = command("invite", "--new").stdout.strip().rpartition("#key=")[2]
    assert [post(daemon.http_port, "overview", {}, proxied, key=k)[0] for k in (old, new)] == [
        401,
        200,
    ]
    assert stat.S_IMODE(secret.path.stat().st_mode) == private and old not in daemon.log


def test_a_browser_gets_the_page_at_the_bare_address_and_oscquery_its_json(daemon):
    for accept, path, start in (
        ("text/html,*/*", "", b"<!doctype"), ("*/*", "", b'{"FULL_PATH"'),
        ("text/html,*/*", "?HOST_INFO", b'{"NAME"'),
        ("text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", "concat/fit", b'{"FULL_PATH"'),
    ):  # fmt: skip
        url = f"http://127.0.0.1:{daemon.http_port}/{path}"
        assert (
            DIRECT.open(urllib.request.Request(url, None, {"Accept": accept}))
            .read()
            .startswith(start)
        )


def test_an_upload_stays_in_its_folder_whatever_its_names(daemon, folder):
    sound, before = (folder / "a.wav").read_bytes(), tree(folder)
    names = [
        "../../up.wav",
        "/etc/root.wav",
        "..%5C..%5Cback.wav",
        "up.wav",
        "UP.wav/inner.wav",
        "CON.wav",
        ".hidden",
        "x" * 300 + ".wav",
    ]
    status, answer = post(
        daemon.http_port, "upload?name=odd", form((name, sound) for name in names), FORM
    )
    assert (status, answer) == (200, "added the preset odd")
    stored = [
        "up.wav",
        "etc/root.wav",
        "back.wav",
        "up (2).wav",
        "UP (3).wav/inner.wav",
        "_CON.wav",
        "x" * 120 + ".wav",
    ]
    assert tree(folder) - before == {
        "presets/odd.yaml",
        *(f"presets/samples/odd/{x}" for x in stored),
    }
    assert (daemon.ask("preset"), daemon.ask("status/files")) == ("odd", 7)
    rig = (folder / "rig.yaml").read_text()
    assert "set_list:\n  - base   # quiet\n  - child  # loud\n  - odd\n" in rig


@given(st.text(max_size=300))
def test_any_name_comes_out_as_one_plain_name(text):
    name = uploads.safe_name(text)
    assert PurePath(name).parts == (name,) and not name.startswith(".") and "\\" not in name
    assert len(name.encode()) < 200 and name.isprintable()


def test_an_upload_that_fails_leaves_nothing_behind(daemon, folder):
    port, before, playing = daemon.http_port, tree(folder), daemon.ask("preset")
    cut_off = begin(
        port,
        "upload?name=cut",
        head_of("a.wav") + bytes(600_000),
        FORM | {"Content-Length": "999999"},
    )
    until(lambda: tree(folder) != before, "the first bytes")
    assert post(port, "upload?name=second", form([]), FORM)[0] == 409
    cut_off.close()
    until(lambda: post(port, "upload?name=x", form([]), FORM)[0] != 409, "its end")
    silent = write(folder.parent / "silent.wav", tone(0)).read_bytes()
    huge = FORM | {"Content-Length": str(shutil.disk_usage(folder).total)}
    for path, body, headers, status, cause in (
        ("upload?name=big", b"", huge, 413, "this is"),
        ("upload?name=../x", form([]), FORM, 400, "cannot be called"),
        ("upload?name=x", b"not a form", FORM, 400, "not a whole form"),
        ("upload?name=x", form([("a.wav", b"RIFF")])[:-30], FORM, 400, ""),
        ("upload?name=x", form([(".a", b"")] * (uploads.MOST_FILES + 1)), FORM, 413, "20000 files"),
        ("upload?name=x", form([("a.wav", silent)]), FORM, 400, "is silent"),
    ):
        answer = post(port, path, body, headers)
        assert answer[0] == status and cause in answer[1], answer
    assert tree(folder) == before and daemon.ask("preset") == playing
    assert not [*folder.glob("presets/samples/.*")]


def test_a_rename_is_followed_everywhere_and_a_parent_is_not_deleted(daemon, folder):
    port = daemon.http_port
    assert post(port, "delete", {"name": "base"}) == (
        400,
        "'child' extends 'base', and would no longer play",
    )
    assert "already a preset" in post(port, "rename", {"name": "base", "new": "CHILD"})[1]
    assert post(port, "rename", {"name": "base", "new": "calm"})[0] == 200
    assert (folder / "presets/child.yaml").read_text().startswith("extends: calm  # mine")
    rig = (folder / "rig.yaml").read_text()
    assert (
        "base" not in rig and "preset: calm  # the opener" in rig and "value: calm}  # a pad" in rig
    )
    pad, fader = (one["id"] for one in post(port, "overview")[1]["maps"][:2])
    assert post(port, "change_map", {"id": fader, "number": 9, "channel": 2, "to": "fit"})[0] == 200
    assert post(port, "remove_map", {"id": pad})[0] == 200
    assert post(port, "remove_map", {"id": pad}) == (400, "that map is no longer there")
    assert (
        (folder / "rig.yaml")
        .read_text()
        .endswith(
            "    # a pad\n    - cc: 9  # the fader\n      to: fit\n"
            "      range: [0.2, 1.0]\n      channel: 2\n"
        )
    )


def test_midi_ports_that_do_not_open_are_not_kept(daemon, folder):
    before = (folder / "rig.yaml").read_text()
    answer = post(
        daemon.http_port, "midi", {"every_input": False, "inputs": ["Nord"], "outputs": []}
    )
    assert answer == (400, "cannot open the MIDI port 'Nord'; the old ones are back")
    assert (folder / "rig.yaml").read_text() == before


@pytest.mark.parametrize(
    ("action", "body", "cause"),
    [
        ("delete", {"name": "../rig"}, "no preset"),
        ("restore", {"name": "../calm"}, "deleted"),
        ("rename", {"name": "child", "new": "../x"}, "cannot be called"),
        ("rename", {"name": 1, "new": "x"}, "must be str"),
        ("set_list", {"names": "child"}, "must be a list of str"),
        ("set_list", {"names": ["nothing"]}, "no preset 'nothing'"),
        ("recording", {"name": "../a.wav"}, "no recording"),
        ("take", {"layer": "live"}, "nothing has been sampled"),
        ("doctor", "[", "JSON object"),
        (
            "audio",
            {
                "backend": "file",
                "input": "",
                "output": "x.wav",
                "input_channels": [],
                "output_channels": [],
            },
            "jack or portaudio",
        ),
    ],
)
def test_bad_requests_are_refused_by_cause(daemon, action, body, cause):
    status, answer = post(daemon.http_port, action, body)
    assert status == 400 and cause in answer


def test_a_ticket_may_be_used_again_as_phones_do(daemon, folder):
    write(folder / "kept" / "gig.wav", tone(440))
    url = (
        f"http://127.0.0.1:{daemon.http_port}/ui/backstage/file/"
        + post(daemon.http_port, "recording", {"name": "gig.wav"})[1]
    )
    assert DIRECT.open(urllib.request.Request(url, method="HEAD")).status == 200
    for _ in range(2):
        assert DIRECT.open(url).read() == (folder / "kept" / "gig.wav").read_bytes()
    with pytest.raises(urllib.error.HTTPError, match="404"):
        DIRECT.open(url + "x")


def test_listeners_that_read_nothing_hold_up_nobody_and_are_counted(daemon):
    deaf = [begin(daemon.http_port, "listen") for _ in range(3)]
    keen = begin(daemon.http_port, "listen")
    answers = [connection.getresponse() for connection in (*deaf, keen)]
    assert post(daemon.http_port, "listen")[0] == 429
    assert any(answers[-1].read(4 * 48_000))
    for connection in (*answers, *deaf, keen):
        connection.close()
