"""Keeps searches that play the same note from cancelling, since none hears the others."""

import numpy as np

from concat_server.engine.dsp.vectors import add_scaled, dot
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles2D, Floats2D, Struct, aligned
from concat_server.engine.timing import Timing
from concat_server.engine.voices.pool import VoiceGroup

_CANCELLED = -0.6  # Of the power that two sounds have apart: 4 dB is lost.
_SILENT = 1e-12
_PATIENCE_S = 0.045  # Two pitches that beat get over it sooner by themselves.


class Rivals(Struct):
    """The searches on one output. A fader that glides from one sign to the other is no dip."""

    timing: Timing
    groups: list[VoiceGroup]
    earlier: Floats2D
    sums: Doubles2D  # By group, over the hop: power apart, product, and seconds of cancelling.

    def __init__(self, timing: Timing, groups: list[VoiceGroup]) -> None:
        self.timing, self.groups = timing, groups
        self.earlier, self.sums = aligned(2, timing.cell), np.zeros((len(groups), 3))


@kernel
def judge_polarity(rivals: Rivals) -> None:
    """Call it at every cell. One that has cancelled those before it for a while is turned over."""
    timing, earlier, has_turned = rivals.timing, rivals.earlier, False
    earlier[:] = 0
    for number in range(len(rivals.groups)):
        group, sums = rivals.groups[number], rivals.sums[number]
        gain = abs(group.fader.value) * group.sign
        for side in range(2):
            own = group.sound[side]
            sums[0] += gain * gain * dot(own, own) + dot(earlier[side], earlier[side])
            sums[1] += gain * dot(own, earlier[side])
            add_scaled(earlier[side], gain, own)
        if timing.step < timing.cells - 1:
            continue
        is_cancelled = 2 * sums[1] < _CANCELLED * sums[0] and not has_turned
        sums[2] = sums[2] + timing.hop / timing.rate if is_cancelled else 0.0
        if sums[2] >= _PATIENCE_S:
            group.sign, sums[2], has_turned = -group.sign, 0.0, True
        elif sums[0] < _SILENT:  # Upright, grains are in step with the dry sound.
            group.sign = 1.0
        sums[:2] = 0
