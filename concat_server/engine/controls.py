"""The parameters as kernels read them."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from concat_server.engine.kernels.structs import Doubles, Struct
from concat_server.engine.parameters import MAX_LAYERS, PARAMETERS, Settings, Value

_TEMPERATURE_DECADES = 2 / Settings().fit  # Along `fit`, with the paper's τ of 10 at the default.
_WHOLE = {name for name, p in PARAMETERS.items() if p.kind != "number" and p.default is not None}
_Declared: Any = type(
    "_Declared", (), {"__annotations__": {n: int if n in _WHOLE else float for n in PARAMETERS}}
)


class Controls(_Declared, Struct):
    """Every parameter by its name, with a choice as its index and `auto` as NaN."""

    generation: int  # Of the deck that they are meant for.
    layers: Annotated[Doubles, MAX_LAYERS]
    # Amplitudes and blends, as `bypass` and `panic` leave them.
    input_level: float
    output_level: float
    master_level: float
    wet_blend: float
    notes_blend: float
    gate_power: float
    pitch_ratio: float  # `grain_pitch` as a speed.
    closeness: float  # `fit`, or where a given `temperature` lies on its travel,
    tau: float  # and the other way round.

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __init__(self, settings: Settings, generation: int = 0) -> None:
        self.generation = generation
        self.set(settings)

    def set(self, settings: Settings) -> None:
        for name in PARAMETERS:
            setattr(self, name, _as_number(name, getattr(settings, name)))
        self.layers[: len(settings.layers)] = settings.layers
        is_on, tau = not settings.bypass, settings.temperature
        self.input_level = 10 ** (is_on * settings.input_gain / 20)
        self.output_level = 10 ** (is_on * settings.output_gain / 20) * (not settings.panic)
        self.master_level = 10 ** (settings.master / 20)
        self.wet_blend, self.notes_blend = is_on * settings.mix, is_on * settings.note_blend
        self.gate_power = 10 ** (settings.gate / 10)
        self.pitch_ratio = 2 ** (settings.grain_pitch / 12)
        self.closeness, self.tau = settings.fit, 10 ** (_TEMPERATURE_DECADES * settings.fit - 1)
        if tau is not None:
            self.closeness = min(max((math.log10(tau + 1e-9) + 1) / _TEMPERATURE_DECADES, 0), 1)
            self.tau = tau


def _as_number(name: str, value: Value) -> float:
    if choices := PARAMETERS[name].choices:
        return choices.index(value)
    return math.nan if value is None else float(value)
