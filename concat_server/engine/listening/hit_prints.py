"""A hit's *print*: its spectrum in a few overlapping parts of its start, whatever its level."""

import numpy as np

from concat_server.engine.dsp.attacks import heard_frames, stretch_frames
from concat_server.engine.dsp.features import Analysis, hann
from concat_server.engine.dsp.fft import Fft, magnitudes
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.vectors import dot, multiply, scale
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Ints2D, Struct, aligned

_BANDS, _LOWEST_HZ, _BEND_HZ, _TOP_HZ = 32, 60.0, 300.0, 16_000.0
_FULL_PARTS = ((0, 1 / 4), (1 / 8, 1 / 2), (3 / 8, 1))  # Shares of what is heard.
_QUICK_PARTS = ((0, 1), (1 / 2, 1))
_COMPRESSION = 0.1  # Nearly a logarithm, but one that an empty band does not rule.
_LEAST_NEW = 0.03  # Of a band's power, however much of it was ringing before.


class HitPrinter(Struct):
    channel: Floats
    lead: int  # Samples before the onset that are heard too.
    fft: Fft
    tapers: Floats2D
    bands: Floats2D  # The weights of each band's bins,
    spans: Ints2D  # and where they begin and end.
    work: Floats2D
    print: Floats  # Of unit length.

    def __init__(self, channel: Floats, analysis: Analysis, *, quickly: bool) -> None:
        rate, parts = analysis.rate, _QUICK_PARTS if quickly else _FULL_PARTS
        heard, lead = heard_frames(rate, analysis.window, quickly=quickly), stretch_frames(rate)
        size = 2 * heard_frames(rate, analysis.window, quickly=False)
        self.channel, self.lead, self.fft, self.work = channel, lead, Fft(size), aligned(4, size)
        self.tapers, self.print = aligned(len(parts), lead + heard), aligned(len(parts) * _BANDS)
        for taper, (start, end) in zip(self.tapers, parts, strict=True):
            part = taper[lead + int(start * heard) if start else 0 : lead + int(end * heard)]
            fall = len(part) // 4
            rise, part[:] = fall if start else min(lead, fall), 1
            part[:rise], part[-fall:] = hann(2 * rise)[:rise], hann(2 * fall)[fall:]
            part /= np.sqrt(len(part))
        places = np.log(np.arange(size // 2) * rate / size + _BEND_HZ)
        ends = np.log(np.array([_LOWEST_HZ, min(_TOP_HZ, 0.45 * rate)]) + _BEND_HZ)
        centres, step = np.linspace(ends[0], ends[1], _BANDS, retstep=True)
        self.bands = np.maximum(1 - np.abs(places - centres[:, None]) / step, 0).astype(np.float32)
        self.spans = places.searchsorted(centres[:, None] + [-step, step])


@kernel
def take_print(printer: HitPrinter, onset: int) -> None:
    """What rang before it is taken away."""
    work, made, frames = printer.work, printer.print, len(printer.tapers[0])
    bins = len(printer.bands[0])
    for part in range(len(printer.tapers)):
        for back in range(2):
            sound, powers = work[2, :frames], work[back, :bins]
            recall(printer.channel, onset - printer.lead - back * frames, sound)
            multiply(sound, printer.tapers[part], sound)
            magnitudes(printer.fft, work[2], 0, powers, work[3])
            multiply(powers, powers, powers)
        for band in range(_BANDS):
            first, end = printer.spans[band, 0], printer.spans[band, 1]
            weights = printer.bands[band, first:end]
            power, before = dot(weights, work[0, first:]), dot(weights, work[1, first:])
            new = max(power - before, _LEAST_NEW * power) + 1e-30
            made[part * _BANDS + band] = new**_COMPRESSION
    scale(made, dot(made, made) ** -0.5)
