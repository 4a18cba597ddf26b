"""The rig file's `service:` section: what an unattended daemon is called, and what it remembers."""

import re
from dataclasses import dataclass

from concat_server.config.syntax.document import Item
from concat_server.errors import ConcatError


@dataclass(frozen=True)
class ServiceRig:
    name: str = "concat"  # Of the JACK client and the state file.
    restore: bool = False  # Start with the preset and knobs of the last run.


def instance_name(text: str) -> str:
    """A name that a JACK client, a file and a systemd unit can all bear unescaped."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,31}", text):
        raise ConcatError(
            f"an instance's name is up to 32 of A-Z, a-z, 0-9, _ and - (not first), not '{text}'"
        )
    return text


def read_service(item: Item) -> ServiceRig:
    fields, usual = item.fields(("name", "restore")), ServiceRig()
    name = usual.name
    if "name" in fields:
        text = fields["name"].text()
        with fields["name"].blamed():
            name = instance_name(text)
    return ServiceRig(name, fields["restore"].flag() if "restore" in fields else usual.restore)
