"""An output: its layers' strips of one deck or two, the limiter and the master."""

from concat_server.engine.audition import Audition, play_audition
from concat_server.engine.controls import Controls
from concat_server.engine.deck import Deck
from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.limiter import Limiter, limit
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Struct
from concat_server.engine.send import add_send
from concat_server.engine.strip import Strip, mix_strip


class OutputBus(Struct):
    number: int
    is_muted: bool
    # Of the sounding deck as it came in. The one that is leaving follows moves from these.
    first_level: float
    first_mix: float
    audition: Audition  # None on all but one.
    limiter: Limiter
    master: Glide

    def __init__(self, number: int, rate: int, controls: Controls) -> None:
        self.number, self.limiter = number, Limiter(rate, not controls.panic)
        self.master = Glide(controls.master_level, rate)


@kernel
def note_arrival(bus: OutputBus, deck: Deck) -> None:
    bus.first_level, bus.first_mix = _level(bus, deck), deck.controls.mix


@kernel
def master(bus: OutputBus, deck: Deck, leaving: Deck, coming: Floats2D, out: Floats2D) -> None:
    """Fills its two columns of `out`. `leaving` may be None, and `coming` is room to work in."""
    controls, column = deck.controls, 2 * bus.number
    for frame in out:
        frame[column] = frame[column + 1] = 0
    coming[0, : len(out)], coming[1, : len(out)] = 0, 0
    for strip in deck.strips:
        _add(bus, strip, deck, controls, 1.0, 0.0, coming, out)
    if leaving:
        # A fader that is pulled down takes it along. One that is raised must not multiply it.
        fallen = min(_level(bus, deck) / bus.first_level, 1.0) if bus.first_level else 1.0
        wetter = controls.mix - bus.first_mix
        for strip in leaving.strips:
            if not strip.is_kept:
                _add(bus, strip, leaving, controls, fallen, wetter, coming, out)
    if bus.audition:
        play_audition(bus.audition, len(out))
        add_send(bus.audition.send, coming, out, column)
    limit(bus.limiter, 0.0 if bus.is_muted or controls.panic else 1.0, coming, out, column)
    if controls.master_level != 1 or not is_at_rest(bus.master, 1.0):
        for frame in out:
            gain = glide(bus.master, controls.master_level)
            frame[column], frame[column + 1] = gain * frame[column], gain * frame[column + 1]


@kernel
def _level(bus: OutputBus, deck: Deck) -> float:
    """Of its loudest layer on this output, or else the preset's."""
    level = -1.0
    for strip in deck.strips:
        if strip.bus == bus.number:
            level = max(level, 0.0 if strip.controls.is_muted else strip.controls.output_level)
    return deck.controls.output_level if level < 0 else level


@kernel
def _add(
    bus: OutputBus, strip: Strip, deck: Deck, sounding: Controls, gain: float, wetter: float,
    coming: Floats2D, out: Floats2D,
) -> None:  # fmt: skip
    if strip.bus == bus.number:
        level = 1.0 if sounding.bypass else gain * strip.controls.output_level
        blend = 0.0 if sounding.bypass else min(max(strip.controls.mix + wetter, 0.0), 1.0)
        mix_strip(strip, level, blend, deck.fade, len(out))
    elif not strip.stem or strip.stem != bus.number:
        return
    add_send(strip.send, coming, out, 2 * bus.number)
