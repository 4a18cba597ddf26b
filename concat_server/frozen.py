"""Quick copies of frozen dataclasses, for knobs that move in every hop."""

from typing import Any, TypeVar

Frozen = TypeVar("Frozen")


def altered(original: Frozen, **changes: object) -> Frozen:
    """As `dataclasses.replace`, in a tenth of the time. `changes` may fill a cached property."""
    kind: Any = type(original)
    values = vars(copy := object.__new__(kind))
    values.update(vars(original))
    if len(values) > len(fields := kind.__dataclass_fields__):
        for cached in [name for name in values if name not in fields]:
            del values[cached]
    for name in changes:
        if name not in fields and not hasattr(kind, name):
            raise TypeError(f"{kind.__name__} has no field {name!r}")
    values.update(changes)
    return copy  # type: ignore[no-any-return]
