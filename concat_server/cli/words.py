"""Rewrites a command line as people and shells type it into one that argparse reads rightly."""

import argparse
import re
from collections.abc import Sequence

_SETTING = re.compile(r"\s*((mute|solo)/.+|[\w/-]+\s*)=")
_NEGATIVE = re.compile(r"-([.,]?\d|inf)", re.IGNORECASE)  # Such as -6dB, which is no flag.


class AfterCorpus(str):
    """A word that follows the path of `--corpus`: more of the corpus, or the command's own."""


def untangled(words: Sequence[str], command: argparse.ArgumentParser) -> list[str]:
    """The flags, each with one value, and then the command's own words.

    `--set` goes on for as long as its words are settings.
    """
    places = [action for action in command._actions if not action.option_strings]
    if any(action.nargs == argparse.PARSER for action in places):
        return [*words]
    flags, own, rest, running = [], [], [*words], ""
    while rest and (word := rest.pop(0)) != "--":
        if word.startswith("-") and len(word) > 1 and not _NEGATIVE.match(word):
            running = _flag_with_a_value(word, command)
            has_value = running and rest and (rest[0][:1] != "-" or _NEGATIVE.match(rest[0]))
            flags.append(f"{running}={rest.pop(0)}" if has_value else word)
        elif running == "--set" and (_SETTING.match(word) or flags[-1].count("=") == 1):
            flags.append(f"--set={word}")
        elif running == "--corpus" and not places:
            flags.append(f"--corpus={word}")
        else:
            running = running if running == "--corpus" else ""
            own.append(AfterCorpus(word) if running else word)
    return [*flags, *(["--", *own, *rest] if own or rest else [])]


def _flag_with_a_value(word: str, command: argparse.ArgumentParser) -> str:
    """Its whole name, for it may be abbreviated; or nothing, if the next word is not its value."""
    actions = command._option_string_actions
    names = [word] if word in actions else [name for name in actions if name.startswith(word)]
    return names[0] if len(names) == 1 and actions[names[0]].nargs != 0 else ""
