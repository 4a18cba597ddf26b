"""The parameters as kernels read them."""

import math
import operator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from concat_server.engine.kernels.structs import Struct
from concat_server.engine.parameters import MAX_LAYERS, PARAMETERS, Settings

_TEMPERATURE_DECADES = 2 / Settings().fit  # Along `fit`, with the paper's τ of 10 at the default.
_WHOLE = {name for name, p in PARAMETERS.items() if p.kind != "number" and p.default is not None}
_CHOICES = [(name, p.choices) for name, p in PARAMETERS.items() if p.choices]
_MAY_BE_AUTO = [name for name, p in PARAMETERS.items() if p.default is None]
_Declared: Any = type(
    "_Declared", (), {"__annotations__": {n: int if n in _WHOLE else float for n in PARAMETERS}}
)


class Controls(_Declared, Struct):
    """Every parameter by its name, with a choice as its index and `auto` as NaN."""

    generation: int  # Of the deck that they are meant for.
    panics: int  # So far, since a short one may be over before the next block.
    weight: float  # These two are a layer's.
    is_muted: bool
    output_level: float
    master_level: float
    input_level: float  # These two are as `bypass` leaves them.
    notes_blend: float
    gate_power: float
    pitch_ratio: float  # `grain_pitch` as a speed.
    closeness: float  # `fit`, or where a given `temperature` lies on its travel,
    tau: float  # and the other way round.

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __init__(self, settings: Settings, generation: int = 0) -> None:
        self.set(settings, generation)

    def set(self, settings: Settings, generation: int = 0) -> None:
        is_on, tau, closeness = not settings.bypass, settings.temperature, settings.fit
        if tau is None:
            tau = 10 ** (_TEMPERATURE_DECADES * settings.fit - 1)
        else:
            closeness = min(max((math.log10(tau + 1e-9) + 1) / _TEMPERATURE_DECADES, 0), 1)
        values = vars(settings) | dict(
            generation=generation,
            panics=self.panics + (settings.panic > self.panic),
            weight=1.0,
            is_muted=False,
            input_level=10 ** (is_on * settings.input_gain / 20),
            output_level=10 ** (settings.output_gain / 20),
            master_level=10 ** (settings.master / 20),
            notes_blend=is_on * settings.note_blend,
            gate_power=10 ** (settings.gate / 10),
            pitch_ratio=2 ** (settings.grain_pitch / 12),
            closeness=closeness,
            tau=tau,
        )
        for name, choices in _CHOICES:
            values[name] = choices.index(values[name])
        for name in _MAY_BE_AUTO:
            values[name] = math.nan if values[name] is None else values[name]
        self._as_table[0] = _in_order(values)


_in_order = operator.itemgetter(*Controls.layouts)
ControlRows = Annotated[np.ndarray, Controls, 1]  # The preset's, and then each layer's.


class ControlTable:
    """Turns settings into `rows`."""

    def __init__(self) -> None:
        self.rows = np.zeros(1 + MAX_LAYERS, Controls.dtype)
        self._bytes = self.rows.view(np.uint8).reshape(len(self.rows), -1)  # Quicker to copy.
        self._weights, self._mutes = self.rows["weight"], self.rows["is_muted"]
        self._preset, self._layer = Controls(Settings()), Controls(Settings())

    def set(self, settings: Settings, generation: int = 0) -> np.ndarray:
        rows, preset = self._bytes, self._preset
        preset.set(settings, generation)
        rows[:] = preset.bytes
        for number, layer in enumerate(settings.layers, 1):
            if layer.values:
                self._layer.set(settings.of_layer(number - 1))
                self._layer.panics = preset.panics
                rows[number] = self._layer.bytes
            self._weights[number], self._mutes[number] = layer.weight, layer.is_muted
        return self.rows
