"""Changes a rig file, keeping its comments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from concat_server.config.rig.references import references
from concat_server.config.rig.rig import VERSION, Rig, rig_of
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.editing import Key, spelled_out, with_value
from concat_server.config.syntax.list_editing import with_list, with_scalars
from concat_server.config.syntax.text_and_numbers import Text, read_text
from concat_server.config.syntax.yaml_parser import compose
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.whole_change import WholeChange

Edit = tuple[Sequence[Key], Any]  # Where, and the value or else None to take it out.
_NO_FILE = Path("rig.yaml")


class EditedRig(NamedTuple):
    text: Text
    rig: Rig
    original: Text


class RigFile:
    """With no `path`, the changes last for this run."""

    def __init__(self, path: Path | None, set_list: Sequence[str] = ()) -> None:
        self.path = path
        self._unkept = Text(f"version: {VERSION}\nset_list: {spelled_out([*set_list])}\n")

    def read(self) -> EditedRig:
        return self.with_edits(())

    def with_edits(self, edits: Sequence[Edit]) -> EditedRig:
        """The file as it is now with these edits, if that is a valid rig. Nothing is written."""
        path, original = self.path or _NO_FILE, self._text()
        text = original.text
        for keys, value in edits:
            if [*keys] == ["set_list"]:
                text = with_list(text, path, "set_list", value)
            else:
                text = with_value(text, path, keys, value)
        return self._edited(text, original)

    def controls_by_preset(self) -> dict[str, list[str]]:
        """The mapped controls that choose a preset by its name."""
        controls: dict[str, list[str]] = {}
        for one in references(self._document(self.read().text.text)):
            if one.control:
                controls.setdefault(one.name, []).append(one.control)
        return controls

    def renaming(self, name: str, new: str) -> EditedRig:
        original = self.read().text
        nodes = [x.item.node for x in references(self._document(original.text)) if x.name == name]
        return self._edited(with_scalars(original.text, nodes, new), original)

    def check_writable(self) -> None:
        if self.path and not durable.is_writable(self.path):
            raise ConcatError(f"cannot change {self.path}: it is read-only")

    def keep(self, edited: EditedRig, change: WholeChange | None = None) -> None:
        """As the last step of `change`, if there is one."""
        if edited.text == edited.original:
            return
        if self._text() != edited.original:
            raise ConcatError(f"{self.path} was edited at the same moment; try again")
        self.check_writable()
        if not self.path:
            self._unkept = edited.text
            return
        try:
            (change.write if change else durable.write)(self.path, edited.text.encode())
        except OSError as error:
            raise ConcatError(f"cannot change {self.path}: {error.strerror}") from error

    def change(self, edits: Sequence[Edit]) -> Rig:
        self.keep(edited := self.with_edits(edits))
        return edited.rig

    def _text(self) -> Text:
        return read_text(self.path) if self.path else self._unkept

    def _document(self, text: str) -> Item:
        return Item(compose(text, self.path or _NO_FILE), self.path or _NO_FILE)

    def _edited(self, text: str, original: Text) -> EditedRig:
        return EditedRig(original._replace(text=text), rig_of(self._document(text)), original)
