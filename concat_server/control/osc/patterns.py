"""OSC address patterns: `?`, `*`, `[a-z]`, `[!a]`, `{one,two}`, and 1.1's `//`.

A regular expression could backtrack for minutes on a row of stars. Here every place that the
pattern may have reached is followed at once, so the work is bounded.
"""

import re

from concat_server.errors import ConcatError

_TOKEN = re.compile(r"/{2,}|\*+|\?|\[[^\]/]*\]|\{[^}/]*\}|/|[^/*?\[\]{}]+")
_SPECIAL = re.compile(r"[*?\[{]|//")


def is_pattern(address: str) -> bool:
    return bool(_SPECIAL.search(address))


class Pattern:
    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.findall(text)
        if "".join(self._tokens) != text:
            raise ConcatError(f"the pattern {text} has an unpaired bracket")

    def matches(self, address: str) -> bool:
        places = {0}
        for token in self._tokens:
            if not (places := {end for at in places for end in _ends(token, address, at)}):
                return False
        return len(address) in places


def _ends(token: str, address: str, at: int) -> list[int]:
    """Where `token` may end if it starts at `at`."""
    letter = address[at : at + 1]
    if token.startswith("//"):
        slashes = [end + 1 for end in range(at, len(address)) if address[end] == "/"]
        return slashes if letter == "/" else []
    if token[0] == "*":
        return list(range(at, (address + "/").index("/", at) + 1))
    if token[0] in "?[":
        fits = letter not in ("", "/") and (token == "?" or _in_set(token[1:-1], letter))
        return [at + 1] if fits else []
    words = token[1:-1].split(",") if token[0] == "{" else [token]
    return [at + len(word) for word in words if address.startswith(word, at)]


def _in_set(members: str, letter: str) -> bool:
    runs = re.findall(r"(.)(?:-(.))?", members.removeprefix("!"), re.DOTALL)
    return any(low <= letter <= (high or low) for low, high in runs) != members.startswith("!")
