"""A preset's `modulation:`: LFOs and the input follower, routed to live parameters."""

from dataclasses import dataclass
from typing import Any

from concat_server.config.knobs import LAYER, MASTER, knob
from concat_server.config.syntax.document import Item
from concat_server.engine.parameters import PARAMETERS, Parameter

SOURCES = ("lfo", "follower")
SHAPES = ("sine", "triangle", "saw", "ramp", "square", "random", "drift")
MAX_ROUTES = 32

# Each number's range and meaning.
_NUMBERS = {
    "depth": (-1, 1, "The share of the knob's travel that a full swing moves it"),
    "rate_hz": (0.001, 20, "Cycles a second"),
    "beats": (0.0625, 256, "Beats a cycle, locked to the clock"),
    "phase": (0, 1, "Where in its cycle the LFO starts"),
    "attack_ms": (0, 10_000, "How fast the follower rises"),
    "release_ms": (0, 60_000, "How fast the follower falls"),
    "floor_db": (-120, -6, "The input level at which the follower reads 0"),
    "ceiling_db": (-60, 0, "The input level at which the follower reads 1"),
}
_UNITS = {"hz": "Hz", "ms": "ms", "db": "dB"}
_KEYS = {
    "lfo": ("shape", "rate_hz", "beats", "phase"),
    "follower": ("attack_ms", "release_ms", "floor_db", "ceiling_db"),
}


@dataclass(frozen=True)
class Route:
    """An LFO swings from -1 to 1 and the follower from 0 to 1, both times `depth`."""

    to: str
    source: str = "lfo"
    depth: float = 0.25
    shape: str = "sine"
    rate_hz: float = 1.0
    beats: float | None = None
    phase: float = 0.0
    attack_ms: float = 10.0
    release_ms: float = 200.0
    floor_db: float = -60.0
    ceiling_db: float = -6.0


def is_live(parameter: Parameter) -> bool:
    """Whether it can be swept while a deck plays."""
    return not parameter.rebuilds and parameter.kind != "trigger"


def read_modulation(item: Item) -> tuple[Route, ...]:
    if len(entries := item.entries()) > MAX_ROUTES:
        raise item.error(f"a preset may have {MAX_ROUTES} modulation routes, not {len(entries)}")
    return tuple(map(_route, entries))


def _route(item: Item) -> Route:
    fields = item.fields(("to", "source", "shape", *_NUMBERS))
    if "to" not in fields:
        raise item.error("a modulation route needs 'to:' with a parameter")
    source = fields["source"].word(SOURCES) if "source" in fields else "lfo"
    for other, keys in _KEYS.items():
        for key in keys:
            if other != source and key in fields:
                raise fields[key].error(f"'{key}' belongs to 'source: {other}'")
    if "rate_hz" in fields and "beats" in fields:
        raise fields["beats"].error("give 'rate_hz' or 'beats', not both")
    values: dict[str, Any] = {
        key: fields[key].number(low, high, _UNITS.get(key.rpartition("_")[2], ""))
        for key, (low, high, _) in _NUMBERS.items()
        if key in fields
    }
    if "shape" in fields:
        values["shape"] = fields["shape"].word(SHAPES)
    route = Route(_destination(fields["to"]), source, **values)
    if route.floor_db >= route.ceiling_db:
        raise item.error("'floor_db' must be below 'ceiling_db'")
    return route


def _destination(item: Item) -> str:
    name = item.text()
    with item.blamed():
        moved = knob(name)
    if not is_live(moved):
        raise item.error(f"{name} cannot be modulated, since it cannot be swept while playing")
    if moved.name == MASTER:
        raise item.error(f"no modulation moves {MASTER}; use output_gain")
    return moved.name


_ROUTE_SCHEMA = {
    "type": "object",
    "required": ["to"],
    "additionalProperties": False,
    "properties": {
        "to": {
            "description": "The parameter to move",
            "anyOf": [
                {
                    "enum": [
                        name for name in PARAMETERS if is_live(PARAMETERS[name]) and name != MASTER
                    ]
                },
                {"type": "string", "pattern": f"^({LAYER}|mute/|solo/)"},
            ],
        },
        "source": {"enum": list(SOURCES)},
        "shape": {"enum": list(SHAPES)},
        **{
            key: {"type": "number", "minimum": low, "maximum": high, "description": meaning}
            for key, (low, high, meaning) in _NUMBERS.items()
        },
    },
}
SCHEMA: dict[str, Any] = {
    "description": "LFOs and the input follower, routed to live parameters",
    "anyOf": [
        {"type": "array", "maxItems": MAX_ROUTES, "items": _ROUTE_SCHEMA},
        _ROUTE_SCHEMA,
        {"type": "null"},
    ],
}
