"""Changes to several files that happen whole or not at all, on a full disk or under kill -9 too.

A journal says how to take each step back before the step is taken, and emptying it is what makes
the change stand. Taking a step back only renames and deletes, so it needs no room.
"""

import json
import os
import re
import uuid
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self

from concat_server.system import durable
from concat_server.system.file_lock import take_lock

VERSION = 1
_JOURNAL = ".change-{}.journal"


class WholeChange:
    """A context: if it ends by an error, or never ends, every step is taken back.

    The journal lies in `folder`, and whoever next reads that calls `take_back_unfinished`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._name = folder.absolute(), uuid.uuid4().hex
        self._path = self._folder / _JOURNAL.format(self._name)
        self._journal: IO[bytes] | None = None
        self._steps: list[dict[str, Any]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self.end(stands=failure is None)

    def write(self, path: Path, data: bytes, *, replace: bool = True) -> None:
        """Without `replace`, a file that is there is a FileExistsError."""
        real = Path(os.path.realpath(path))
        step: dict[str, Any] = {"wrote": self._near(real), "crc": zlib.crc32(data)}
        if is_there := os.path.lexists(real):
            if not replace:
                raise FileExistsError(17, "File exists", str(path))
            step["old"] = f".{self._name}-{len(self._steps)}.old"
        self._note(step)
        if is_there:
            durable.copy(real, real.with_name(step["old"]))
            with suppress(OSError):
                os.chmod(real.with_name(step["old"]), real.stat().st_mode)
        durable.write(path, data, replace=replace)

    def copy(self, source: Path, path: Path) -> None:
        """To a name that is free."""
        self._note({"made": self._near(path)})
        durable.copy(source, path, replace=False)

    def move(self, path: Path, new: Path) -> None:
        """To a name that is free."""
        self._note({"moved": self._near(path), "to": self._near(new)})
        durable.make_folder(new.parent)
        durable.rename(path, new)

    def end(self, *, stands: bool) -> None:
        if not (journal := self._journal):
            return
        self._journal, is_emptied = None, False
        try:
            with journal:
                try:
                    if stands:
                        journal.truncate(0)
                        is_emptied = True
                finally:
                    if not is_emptied:
                        _take_back(self._folder, self._steps)
                with suppress(OSError):
                    durable.sync(journal.fileno())
        finally:
            for step in self._steps if is_emptied else ():
                _discard(_old_of(self._folder, step))
        _discard(self._path)

    def _near(self, path: Path) -> str:
        """From the journal's folder, since a drive may be pulled out and come back elsewhere."""
        with suppress(ValueError):  # On Windows, another drive.
            return os.path.relpath(_in_real_folder(path), os.path.realpath(self._folder))
        return str(path)

    def _note(self, step: dict[str, Any]) -> None:
        if not self._journal:
            durable.make_folder(self._folder)
            self._journal = self._path.open("xb", buffering=0)
            take_lock(self._journal)
            durable.sync_folder(self._folder)
        line = json.dumps({"version": VERSION, **step}).encode() + b"\n"
        if self._journal.write(line) != len(line):
            raise OSError(28, os.strerror(28))
        durable.sync(self._journal.fileno())
        self._steps.append(step)


def take_back_unfinished(paths: Iterable[Path]) -> bool:
    """For the journals among `paths` whose writers are dead. Says whether a file was changed."""
    is_changed = False
    for path in paths:
        if path.match(_JOURNAL.format("*")):
            with suppress(OSError, ValueError, KeyError, TypeError):  # Or it is not one of ours.
                with path.open("rb+") as journal:
                    if not os.fstat(journal.fileno()).st_size:
                        continue  # Its writer may be about to lock it.
                    take_lock(journal)
                    lines = journal.read().split(b"\n")[:-1]  # A torn line's step was not begun.
                    steps = [step for step in map(json.loads, lines) if _is_harmless(path, step)]
                    _take_back(path.parent, steps)
                path.unlink()
                is_changed = True
    return is_changed


def _is_harmless(journal: Path, step: dict[str, Any]) -> bool:
    """A journal may come in a stranger's folder, so beyond that it only puts back its own copy."""
    if step["version"] != VERSION:
        raise ValueError("it is for a later release to take back")
    if step.keys() == {"version", "wrote", "crc", "old"}:
        return bool(re.fullmatch(r"\.[0-9a-f]{32}-\d+\.old", step["old"]))
    folder = Path(os.path.realpath(journal.parent))
    paths = (folder / step[key] for key in ("wrote", "made", "moved", "to") if key in step)
    return all(_in_real_folder(path).parent.is_relative_to(folder) for path in paths)


def _take_back(folder: Path, steps: list[dict[str, Any]]) -> None:
    """It may be cut off and begun again. A file that has been edited since is left as it is."""
    folder = Path(os.path.realpath(folder))
    for step in reversed(steps):
        if "made" in step:
            (folder / step["made"]).unlink(missing_ok=True)
        elif "moved" in step:
            old, new = folder / step["moved"], folder / step["to"]
            if _is_listed(new) and not _is_listed(old):
                durable.rename(new, old)
        else:
            path, kept = folder / step["wrote"], _old_of(folder, step)
            if path.is_file() and zlib.crc32(path.read_bytes()) == step["crc"]:
                if not kept:
                    path.unlink()
                elif kept.exists():
                    durable.rename(kept, path)
            _discard(kept)


def _is_listed(path: Path) -> bool:
    """By its very name, where the disk takes `calm` and `Calm` for one."""
    return os.path.lexists(path) and (
        path.name in os.listdir(path.parent) or not path.name.isascii()
    )


def _in_real_folder(path: Path) -> Path:
    return Path(os.path.realpath(path.parent), path.name)


def _old_of(folder: Path, step: dict[str, Any]) -> Path | None:
    if "old" not in step:
        return None
    return Path(os.path.realpath(folder), step["wrote"]).with_name(step["old"])


def _discard(path: Path | None) -> None:
    if path:
        with suppress(OSError):
            path.unlink()
