"""Uploads, maps and saves on a running server: nothing is dropped without a word."""

import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.cli.commands.init import _RIG
from concat_server.config.presets.preset import read_preset
from concat_server.config.rig.map_targets import Target, knob_called
from concat_server.config.rig.rig import read_rig
from concat_server.daemon.backstage import uploads
from concat_server.engine.parameters import PARAMETERS
from tests.support.backstage import FORM, form, post
from tests.support.daemon import Daemon
from tests.support.signals import tone, write
from tests.support.waiting import until

RIG = """\
presets: presets
set_list: [base, other]
morph: [base, other]
audio: {backend: file, loop: a.wav}
library: {recordings: kept}
service: {restore: true, name: library}
osc: {map: [{address: /pad, to: preset, value: other}]}
midi:
  map:
    - {cc: 7, to: [{to: output_gain, range: [-60, -12]}, mix]}
    - {cc: 21, channel: 2, to: spread}
    - {note: 36, to: preset, value: other}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("rig")).joinpath("presets").mkdir()
    write(folder / "a.wav", tone(440))
    (folder / "rig.yaml").write_text(RIG)
    for name in ("base", "other"):
        (folder / f"presets/{name}.yaml").write_text("corpus: ../a.wav\n")
    return folder


@pytest.fixture(scope="module")
def daemon(folder):
    with Daemon("--config", folder / "rig.yaml", env={"XDG_STATE_HOME": str(folder)}) as daemon:
        yield daemon


@pytest.fixture
def sound(folder):
    return (folder / "a.wav").read_bytes()


def upload(daemon, query, files):
    return post(daemon.http_port, f"upload?{query}", form(files), FORM)


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return data.getvalue()


def test_odd_names_and_a_zip_all_play_and_what_cannot_is_named(daemon, folder, sound):
    pack = {"Kit/kick.wav": sound, "../out.wav": sound, "__MACOSX/Kit/._kick.wav": b"?"}
    files = [("a; b; c.wav", sound), ("...And More.wav", sound), ("Kit.zip", zipped(pack))]
    status, answer = upload(daemon, "name=odd", [*files, ("x.wav", b"RIFF"), ("y.zip", b"PK")])
    assert status == 200 and "x.wav: it is damaged" in answer and "cannot unpack y.zip" in answer
    assert (daemon.ask("preset"), daemon.ask("status/files")) == ("odd", 4)
    stored = {path.name for path in (folder / "presets/samples/odd").rglob("*.*")}
    assert stored == {"a; b; c.wav", "And More.wav", "kick.wav", "out.wav", "x.wav"}
    daemon.send("undo")
    until(lambda: daemon.ask("preset") == "base", "the preset from before the upload")


def test_a_zip_may_not_swell_past_the_room_that_there_is(tmp_path):
    sent = uploads.Upload(tmp_path)
    (path := sent._place("big.zip")).parent.mkdir()
    path.write_bytes(zipped({"a.wav": bytes(100_000)}))
    sent._room_bytes = 50_000
    with pytest.raises(uploads.TooMuchError):
        sent._unpack(path)
    sent.close()
    assert not [*tmp_path.iterdir()]


def test_a_second_server_s_start_spares_an_upload_that_is_on_its_way(tmp_path):
    (path := (sent := uploads.Upload(tmp_path))._place("a.wav")).parent.mkdir()
    uploads.sweep(tmp_path)
    assert path.parent.exists()
    sent._scratch._lock.close()  # As its server's death would.
    uploads.sweep(tmp_path)
    assert not [*tmp_path.iterdir()]


def test_a_layer_is_added_only_if_it_can_play_and_is_kept_whole(daemon, folder, sound):
    status, answer = upload(daemon, "name=bad&as=layer", [("x.wav", b"RIFF")])
    assert status == 400 and "x.wav" in answer and not (folder / "presets/samples/bad").exists()
    assert upload(daemon, "name=trio&as=layer", [(f"{n}.wav", sound) for n in "abc"])[0] == 200
    daemon.send("sample_keep", "trio")
    assert daemon.receive_all("done")[1].startswith("kept")
    assert len([*(folder / "kept/trio").iterdir()]) == 3
    for path, files in (("preset/next", 1), ("undo", 4), ("undo", 1)):
        daemon.send(path)
        until(lambda files=files: daemon.ask("status/files") == files, path)


def test_a_take_shows_that_it_was_kept(daemon):
    def kept():
        return [take["is_kept"] for take in post(daemon.http_port, "overview")[1]["takes"]]

    daemon.send("capture", 0.5)
    until(lambda: kept() == [False], "the take")
    daemon.send("sample_keep")
    until(lambda: kept() == [True], "the mark")
    daemon.send("sample_clear")


def test_save_as_by_osc_joins_the_set_list_and_outlives_a_read_only_rig_file(daemon, folder):
    daemon.send("save_as", "mine")
    until(lambda: "mine" in read_rig(folder / "rig.yaml").set_list, "its place")
    (folder / "rig.yaml").chmod(0o444)
    try:
        assert post(daemon.http_port, "save_as", {"name": "refused"})[0] == 400
        assert upload(daemon, "name=refused", [])[0] == 400
        daemon.send("save_as", "spared")
        daemon.wait_for("but not on the set list")
    finally:
        (folder / "rig.yaml").chmod(0o644)
    assert not [*folder.rglob("refused*")] and read_preset(folder / "presets/spared.yaml").layers
    assert post(daemon.http_port, "save_as", {"name": "mine"}) == (400, "the preset 'mine' exists")


def test_what_is_running_follows_a_rename_and_a_delete_names_the_pads(daemon):
    port = daemon.http_port
    assert post(port, "rename", {"name": "other", "new": "storm"})[0] == 200
    daemon.send("morph/presets")
    assert daemon.receive_all("morph/presets") == ["base", "storm"]
    daemon.socket.sendto(b"/pad\0\0\0\0,\0\0\0", ("127.0.0.1", daemon.port))
    until(lambda: daemon.ask("preset") == "storm", "the pad's preset")
    daemon.send("preset", "base")
    assert "note 36, /pad will choose nothing" in post(port, "delete", {"name": "storm"})[1]


def test_another_target_keeps_a_map_s_limits_and_its_other_targets(daemon, folder):
    def maps():
        return post(daemon.http_port, "overview")[1]["maps"]

    assert maps()[0]["travels"] == ["-60 to -12 dB", "0 to 1"]
    hidden = [one["hidden"] for one in maps() if one["hidden"]]
    assert hidden == ["hidden by the rig map to spread, on channel 2, any port"]
    for to in ("fit", "output_gain"):
        given = {"id": maps()[0]["id"], "number": 7, "channel": 0, "to": to}
        assert post(daemon.http_port, "change_map", given)[0] == 200
    gain, mix = read_rig(folder / "rig.yaml").midi.map[0].targets
    assert gain.range == pytest.approx((-60, -12), abs=0.001) and mix == Target("mix")


@given(st.lists(st.sampled_from([*PARAMETERS, "preset/next"]), min_size=1, max_size=4))
def test_no_way_from_target_to_target_ends_on_a_gain_above_0_db(names):
    target = Target("output_gain", (-60.0, -12.0))
    for name in (*names, "output_gain"):
        target = target.turned_to(name)
    assert target.value_at(knob_called("output_gain"), 1.0) <= 0


def test_the_lines_that_init_wrote_still_work_after_a_default_map_is_removed(tmp_path, folder):
    (tmp_path / "rig.yaml").write_text(
        _RIG.replace("presets: presets", f"presets: {folder}/presets")
    )
    with Daemon("--config", tmp_path / "rig.yaml", "--backend", "file") as daemon:
        first, *rest = (one["id"] for one in post(daemon.http_port, "overview")[1]["maps"])
        assert post(daemon.http_port, "remove_map", {"id": first})[0] == 200
        # A list that has not caught up still names the others.
        assert [one["id"] for one in post(daemon.http_port, "overview")[1]["maps"]] == rest
        assert post(daemon.http_port, "remove_map", {"id": first})[0] == 400
    (tmp_path / "rig.yaml").write_text(
        (tmp_path / "rig.yaml").read_text().replace("\n  # ", "\n  ")
    )
    midi = read_rig(tmp_path / "rig.yaml").midi
    assert (midi.inputs, len(midi.map), midi.default_ccs) == (("nanoKONTROL",), 5, None)


def test_panic_and_the_master_outlast_a_kill(folder, tmp_path):
    words, env = ("--config", folder / "rig.yaml"), {"XDG_STATE_HOME": str(tmp_path)}
    with Daemon(*words, env=env) as daemon:
        daemon.send("master", -20)
        daemon.send("panic", 1)
        state = tmp_path / "concat-server/library.json"
        until(lambda: state.exists() and '"panic": 1' in state.read_text(), "the state")
        daemon.process.kill()
    with Daemon(*words, env=env) as daemon:
        assert (daemon.ask("panic"), daemon.ask("master")) == (1, -20)
