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
    panics: int  # So far, since a short one may be over before the next block.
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
        is_on, tau, closeness = not settings.bypass, settings.temperature, settings.fit
        if tau is None:
            tau = 10 ** (_TEMPERATURE_DECADES * settings.fit - 1)
        else:
            closeness = min(max((math.log10(tau + 1e-9) + 1) / _TEMPERATURE_DECADES, 0), 1)
        values = {name: _as_number(name, getattr(settings, name)) for name in PARAMETERS} | dict(
            generation=self.generation,
            panics=self.panics + (settings.panic > self.panic),
            layers=(*settings.layers, *[0.0] * MAX_LAYERS)[:MAX_LAYERS],
            input_level=10 ** (is_on * settings.input_gain / 20),
            output_level=10 ** (is_on * settings.output_gain / 20) * (not settings.panic),
            master_level=10 ** (settings.master / 20),
            wet_blend=is_on * settings.mix,
            notes_blend=is_on * settings.note_blend,
            gate_power=10 ** (settings.gate / 10),
            pitch_ratio=2 ** (settings.grain_pitch / 12),
            closeness=closeness,
            tau=tau,
        )
        self.bytes.view(self.dtype)[0] = tuple(values[name] for name in self.layouts)


def _as_number(name: str, value: Value) -> float:
    if choices := PARAMETERS[name].choices:
        return choices.index(value)
    return math.nan if value is None else float(value)
