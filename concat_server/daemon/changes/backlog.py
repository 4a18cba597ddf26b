"""The changes that have been asked for and are not done, in order, kept short under a flood."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from concat_server.config.knobs import merged_turns
from concat_server.daemon.changes.kinds import Change, Turn

MOST_OF_A_KIND = 64  # Then the oldest is dropped, which matters only if all the later ones fail.


class Backlog:
    def __init__(self) -> None:
        self.waiting: list[Change] = []
        self.landing: Sequence[Change] = ()  # Their deck is being built; they come first.

    def __iter__(self) -> Iterator[Change]:
        return iter([*self.landing, *self.waiting])

    def __bool__(self) -> bool:
        return bool(self.landing or self.waiting)

    def add(self, change: Change) -> None:
        self.waiting.append(change)
        if isinstance(change, Turn):
            self._merge_turns(len(self.waiting) - 1)
            return
        # Commands are limited where they are started.
        alike = [c for c in self.waiting if type(c) is type(change) and not c.answer]
        if len(alike) > MOST_OF_A_KIND:
            self.remove(alike[0])

    def remove(self, change: Change, leaving: Change | None = None) -> None:
        place = self.waiting.index(change)
        self.waiting[place : place + 1] = [leaving] if leaving else []
        self._merge_turns(place)

    def _merge_turns(self, place: int) -> None:
        while 0 < place < len(self.waiting):
            earlier, later = self.waiting[place - 1 : place + 1]
            if not (isinstance(earlier, Turn) and isinstance(later, Turn)):
                return
            if (values := merged_turns(earlier.values, later.values)) is None:
                return
            is_clocked = (later if "tempo" in later.values else earlier).is_clocked
            both = replace(later, values=values, is_clocked=is_clocked)
            both.complain = later.complain or earlier.complain
            self.waiting[place - 1 : place + 1], place = [both], place - 1
