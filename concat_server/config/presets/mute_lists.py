"""A preset's `mute:` and `solo:` lists."""

from typing import Any

from concat_server.config.mutes import MOST_RULES, Rule, Rules, checked_pattern
from concat_server.config.syntax.document import Item


def read_rules(item: Item) -> Rules:
    if len(entries := item.entries()) > MOST_RULES:
        raise item.error(f"this list may have {MOST_RULES} entries, not {len(entries)}")
    return tuple(map(_rule, entries))


def rules_schema(help: str) -> dict[str, Any]:
    name = {"type": ["string", "number"]}
    exception = {"type": "object", "additionalProperties": False, "properties": {"except": name}}
    many = {"type": ["array", "null"], "items": {"anyOf": [name, exception]}}
    return {"description": help, "anyOf": [name, many]}


def _rule(item: Item) -> Rule:
    named = item.fields(["except"]).get("except", item) if item.is_mapping else item
    text = named.text()
    with named.blamed():
        return checked_pattern(text), not item.is_mapping
