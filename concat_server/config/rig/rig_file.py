"""Changes a rig file, keeping its comments."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from concat_server.config.rig.rig import VERSION, Rig, rig_of
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.editing import Key, with_value
from concat_server.config.syntax.text_and_numbers import Text, read_text
from concat_server.config.syntax.yaml_parser import compose
from concat_server.errors import ConcatError
from concat_server.system import durable

Edit = tuple[Sequence[Key], Any]  # Where, and the value or else None to take it out.
_NO_FILE = Path("rig.yaml")


class Draft(NamedTuple):
    text: Text
    rig: Rig


class RigFile:
    """With no `path`, the changes last for this run."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._unkept = Text(f"version: {VERSION}\n")

    def draft(self, edits: Sequence[Edit] = ()) -> Draft:
        """The file as it is now with these edits, if that is a valid rig. Nothing is written."""
        path, text = self.path or _NO_FILE, read_text(self.path) if self.path else self._unkept
        for keys, value in edits:
            text = text._replace(text=with_value(text.text, path, keys, value))
        return Draft(text, rig_of(Item(compose(text.text, path), path)))

    def keep(self, draft: Draft) -> None:
        if not self.path:
            self._unkept = draft.text
        elif draft.text != read_text(self.path):
            try:
                if not self.path.stat().st_mode & 0o222:
                    raise ConcatError(f"cannot change {self.path}: it is read-only")
                durable.write(self.path, draft.text.encode())
            except OSError as error:
                raise ConcatError(f"cannot change {self.path}: {error.strerror}") from error

    def change(self, edits: Sequence[Edit]) -> Rig:
        self.keep(draft := self.draft(edits))
        return draft.rig


def renaming(rig: Rig, name: str, new: str | None) -> Iterator[Edit]:
    """The edits for a preset that has a new name, or with None, is no more."""
    if rig.preset == name:
        yield ["preset"], new
    if name in rig.set_list:
        yield ["set_list"], [*filter(None, (new if one == name else one for one in rig.set_list))]
    if name in rig.morph:
        yield ["morph"], new and [new if one == name else one for one in rig.morph]
    for number, mapped in enumerate(rig.midi.map if new else ()):
        if [(target.name, target.value) for target in mapped.targets] == [("preset", name)]:
            yield ["midi", "map", number, "value"], new
