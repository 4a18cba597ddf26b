"""Finds how far down a list of changes one load can go.

A load may fail, and nobody knows until it is tried. So a change is passed over only where the end
would be the same whether its load had worked or not.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from concat_server.config.scene import Scene
from concat_server.daemon.changes.kinds import (
    AddTake,
    Change,
    Choose,
    ClearTake,
    FileChange,
    ImmediateChange,
    Revisit,
)
from concat_server.errors import ConcatError

_MOST_POSSIBLE = 16
_NEVER_PASSED = FileChange, ClearTake, Revisit


class Plan(NamedTuple):
    """If `goal` loads, this many changes are done. If not, the last of them has failed."""

    changes: int
    goal: Scene


def within_reach(changes: Sequence[Change]) -> list[Change]:
    """Those ahead of the first that no later preset can make needless."""
    return [*takewhile(_can_be_passed, changes)]


def plan(scene: Scene, changes: Sequence[Change]) -> Plan | None:
    """None while the first is still being read. Raises what the first raises."""
    if changes[0].is_ready:
        first = Plan(1, changes[0].apply(scene))
        if isinstance(changes[0], ImmediateChange | Revisit):
            return first
        return _to_last_corpus(scene, changes) or _to_last_meeting(scene, changes) or first
    return _to_last_corpus(scene, changes)


def _can_be_passed(change: Change) -> bool:
    return change.is_ready if isinstance(change, AddTake) else not isinstance(change, _NEVER_PASSED)


def _to_last_corpus(scene: Scene, changes: Sequence[Change]) -> Plan | None:
    """A preset with a corpus inherits only the levels and the takes."""
    reach = within_reach(changes)
    places = [n for n, c in enumerate(reach) if isinstance(c, Choose) and c.has_corpus]
    if not places or not places[-1]:
        return None
    for change in reach[: places[-1]]:
        scene = (
            change.apply(scene) if isinstance(change, ImmediateChange) else _refused(change, scene)
        )
    return Plan(places[-1] + 1, reach[places[-1]].apply(scene))


def _to_last_meeting(scene: Scene, changes: Sequence[Change]) -> Plan | None:
    """Follows every way that the loads could go, to the last change at which all lead one way."""
    possible, found = [scene], None
    for count, change in enumerate(changes, 1):
        if not change.is_ready or isinstance(change, FileChange) or len(possible) > _MOST_POSSIBLE:
            break
        try:
            after = [change.apply(before) for before in possible]
        except ConcatError:  # It is reported when it is the first.
            break
        if not isinstance(change, ImmediateChange) and all(other == after[0] for other in after):
            found = Plan(count, after[0])
        pairs = zip(possible, after, strict=True)
        after += [_refused(change, old) for old, new in [*pairs] if new.corpora != old.corpora]
        possible = [one for place, one in enumerate(after) if one not in after[:place]]
    return found


def _refused(change: Change, scene: Scene) -> Scene:
    return rest.apply(scene) if (rest := change.if_refused()) else scene
