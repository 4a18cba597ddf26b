"""The one kind of error that users see."""

import difflib
from collections.abc import Iterable


class ConcatError(Exception):
    """Something the user can mend. The message is one line that names the cause."""


class UsageError(ConcatError):
    """The command line does not say what to do."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of an "unknown ..." message: the nearest known name, or else all of them."""
    names = list(known)
    if nearest := difflib.get_close_matches(word, names, n=1):
        return f"; did you mean '{nearest[0]}'?"
    return f"; choose from {', '.join(names)}" if names else "; there are none"
