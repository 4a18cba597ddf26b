"""A change to files is whole or not at all, and finds all that names a preset."""

import json
import subprocess
import sys

import pytest

from concat_server.config.presets import saving
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.housekeeping import Housekeeping
from concat_server.config.presets.preset import read_preset
from concat_server.config.rig.rig import read_rig
from concat_server.config.rig.rig_file import RigFile
from concat_server.errors import ConcatError
from concat_server.system.whole_change import WholeChange
from tests.daemon.changes.sabotage import DONE, REFUSED, UNTOUCHED, WAYS
from tests.support.command import command
from tests.support.signals import tone, write
from tests.support.systems import not_on_windows

RIG = """\
presets: presets
preset: child
set_list:
  # The opener
  - base   # quiet
  - child  # loud
  - other
morph: [base, child]
midi:
  map:
    - {note: 36, to: preset, value: base}
    - {note: 37, to: [freeze, {to: preset, value: "base"}]}
    - {note: 38, to: sample, value: base}
osc:
  map: {address: /pad, to: preset, value: base}  # one alone
"""
FILES = {
    "rig.yaml": RIG,
    "presets/base.yaml": "corpus: ../a.wav\n",
    "presets/child.yaml": "extends: base.yaml  # mine\n",
    "presets/other.yaml": "corpus: ../a.wav\n",
    "presets/deleted/old.yaml": "extends: base\n",
    "state.json": json.dumps({"version": 1, "preset": "base", "knobs": {}}),
}


@pytest.fixture
def home(tmp_path):
    (home := tmp_path / "rig").joinpath("presets/deleted").mkdir(parents=True)
    for name, text in FILES.items():
        (home / name).write_bytes(text.encode())
    for name in ("a.wav", "take.wav"):
        write(home / name, tone(440, 0.05))
    return home


def keeper_of(home):
    rig = read_rig(home / "rig.yaml")
    return Housekeeping(PresetFolder(rig.presets, rig.set_list), RigFile(home / "rig.yaml"))


def contents(home):
    """Without the hidden drafts that a kill leaves, which nothing reads."""
    paths = (path.relative_to(home) for path in home.rglob("*") if path.is_file())
    shown = (p for p in paths if not any(x[0] == "." and x != ".standings.json" for x in p.parts))
    return {path.as_posix(): (home / path).read_bytes() for path in shown}


def everything_in(home):
    return frozenset((p.relative_to(home), p.is_file() and p.read_bytes()) for p in home.rglob("*"))


@not_on_windows("fork")
@pytest.mark.parametrize(
    "change", ["rename", "delete", "restore", "order", "save", "save_as", "upload"]
)
def test_cut_off_at_any_write_it_leaves_a_rig_that_is_wholly_old_or_wholly_new(home, change):
    words = [sys.executable, "-m", "tests.daemon.changes.sabotage", home.parent, change]
    lines, seen = subprocess.check_output(words, timeout=300).splitlines(), set()
    for how, line in zip(WAYS, lines, strict=True):
        *endings, last = map(int, line.split())
        old, new = contents(home), contents(home.parent / f"{how}-{len(endings)}")
        assert last == UNTOUCHED and old != new and len(endings) > 2
        print(f"{change}: {len(endings)} writes to {how}")
        for number, ending in enumerate(endings):
            tried = home.parent / f"{how}-{number}"
            if ending in (DONE, REFUSED):  # What was answered holds, with no need of a next start.
                assert contents(tried) == (new if ending == DONE else old), tried
            if (left := everything_in(tried)) not in seen:  # Most tries leave the very same bytes.
                seen.add(left)
                checked = command("check", tried / "rig.yaml")
                assert checked.returncode == 0, (tried, checked.stderr)
                assert contents(tried) in (old, new), tried


def test_a_change_that_is_under_way_is_not_taken_back_by_a_reader(home):
    with WholeChange(home / "presets") as change:
        change.move(home / "presets/other.yaml", home / "presets/new.yaml")
        assert "new" in keeper_of(home)._presets.files()
    assert (home / "presets/new.yaml").exists() and not [*home.rglob(".*")]


def test_an_edit_by_hand_after_a_kill_is_not_taken_back_with_the_change(home):
    (change := WholeChange(home / "presets")).write(home / "presets/base.yaml", b"corpus: half\n")
    change._journal.close()
    (home / "presets/base.yaml").write_text("corpus: mine\n")
    read_rig(home / "rig.yaml")
    assert (home / "presets/base.yaml").read_text() == "corpus: mine\n"
    assert not [*home.rglob(".*")]


@pytest.mark.parametrize(
    "line",
    ['{"version": 1, "made": "../a.wav"}', '{"version": 1, "moved": "../x", "to": "base.yaml"}',
     '{"version": 2, "made": "base.yaml"}', "[1]", "\0?", '{"version": 1}'],
)  # fmt: skip
def test_a_journal_that_is_damaged_or_a_stranger_s_changes_nothing(home, line):
    (home / "presets/.change-0.journal").write_text(f"{line}\n")
    before = contents(home)
    assert command("check", home / "rig.yaml").returncode == 0 and contents(home) == before


def test_a_relative_path_stays_relative_when_it_is_saved_to_another_folder(home):
    write(home / "elsewhere/kit/a.wav", tone(440, 0.05))
    (home / "elsewhere/mine.yaml").write_text(f"corpus: [kit/, '{home / 'a.wav'}']\n")
    presets = PresetFolder(home / "presets")
    saved = saving.save_as(read_preset(home / "elsewhere/mine.yaml"), {}, presets, "copy", False)
    paths = [source.path for source in read_preset(saved.path).layers[0].sources]
    assert paths == ["../elsewhere/kit", (home / "a.wav").as_posix()]


def test_a_read_only_rig_file_stops_the_whole_change(home):
    (home / "rig.yaml").chmod(0o444)
    keeper, before = keeper_of(home), contents(home)
    for deed in (
        lambda: keeper.rename("base", "calm"), lambda: keeper.delete("child"),
        lambda: keeper.restore("old"), lambda: keeper.order(["other"]),
    ):  # fmt: skip
        with pytest.raises(ConcatError, match="read-only"):
            deed()
        assert contents(home) == before and keeper._presets.names() == ["base", "child", "other"]


def test_a_rename_finds_every_reference_and_no_namesake(home):
    keeper_of(home).rename("base", "calm")
    wanted = RIG.replace('"base"', "calm").replace("base", "calm")
    assert (home / "rig.yaml").read_text() == wanted.replace(
        "sample, value: calm", "sample, value: base"
    )
    assert (home / "presets/child.yaml").read_text() == "extends: calm  # mine\n"
    assert (home / "presets/deleted/old.yaml").read_text() == "extends: calm\n"


def test_bringing_back_restores_its_place_the_morph_and_the_opening(home):
    keeper, before = keeper_of(home), read_rig(home / "rig.yaml")
    keeper.delete("child")
    keeper.rename("base", "calm")
    assert (gone := read_rig(home / "rig.yaml")).morph == () and gone.preset is None
    assert keeper.restore("child") == "child"
    keeper.rename("calm", "base")
    assert read_rig(home / "rig.yaml") == before


def test_comments_move_with_their_songs_and_an_edit_by_hand_is_not_overwritten(home):
    (keeper := keeper_of(home)).order(["other", "base"])
    moved = "set_list:\n  - other\n  # The opener\n  - base   # quiet\n  # - child  # loud\nmorph"
    text = (home / "rig.yaml").read_text()
    assert moved in text
    (home / "rig.yaml").write_text(text := text.replace("  - other\n", "  - child\n  - other\n"))
    with pytest.raises(ConcatError, match="has been edited"):
        keeper.order(["base", "other"])
    assert (home / "rig.yaml").read_text() == text
    assert keeper._presets.names() == ["child", "other", "base"]


def test_the_last_preset_of_a_set_list_and_the_rig_file_are_not_deleted(home):
    (keeper := keeper_of(home)).order(["other"])
    with pytest.raises(ConcatError, match="all that is on the set list"):
        keeper.delete("other")
    (home / "rig.yaml").write_text("presets: .\n")
    for deed in (keeper_of(home).delete, lambda name: keeper_of(home).rename(name, "x")):
        with pytest.raises(ConcatError, match="is a rig file"):
            deed("rig")
