"""The order of a durable write's steps, which is all that a power cut can tell apart."""

import os

import pytest

from concat_server.system import durable
from tests.support.systems import not_on_windows


@pytest.mark.parametrize("replace", [True, False])
@not_on_windows("way to sync a folder")
def test_the_data_is_synced_before_it_has_its_name_and_the_folders_after(
    tmp_path, monkeypatch, replace
):
    path, synced = tmp_path / "new" / "deeper" / "a.yaml", []

    def note(descriptor):
        synced.append((os.fstat(descriptor).st_ino, path.exists()))

    monkeypatch.setattr(durable, "sync", note)
    durable.write(path, b"all", replace=replace)
    file, deeper, new, top = (p.stat().st_ino for p in (path, *path.parents[:3]))
    assert synced[-2:] == [(file, False), (deeper, True)]
    assert {inode for inode, _ in synced[:-2]} == {new, top}
    assert [*path.parent.iterdir()] == [path]


def test_a_write_that_fails_changes_nothing(small_disk):
    durable.write(path := small_disk / "a", b"before")
    with pytest.raises(FileExistsError):
        durable.write(path, b"after", replace=False)
    with pytest.raises(OSError, match="No space"):
        durable.write(path, bytes(2_000_000))
    assert [file.read_bytes() for file in small_disk.iterdir()] == [b"before"]
