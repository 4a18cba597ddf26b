"""What one-shots and the drone share: voices that start at an exact sample and ring out."""

from concat_server.engine.corpus.layer_index import LayerIndex, frames_in_memory
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.voices.pool import (
    Voice,
    VoiceGroup,
    VoicePool,
    place_voice,
    start_voice,
    stop_voice,
    weigh_voice,
)


class Ringing(Struct):
    pool: VoicePool
    group: VoiceGroup
    index: LayerIndex
    rng: Rng


@kernel
def ring(
    ringing: Ringing, segment: int, origin: int, start: int, frames: int, gain: float
) -> Voice:
    """Its fades are left to set."""
    timing = ringing.pool.timing
    voice = start_voice(ringing.pool, ringing.group, segment, float(origin), 1.0, start)
    voice.end, voice.gain = start + frames, gain
    weigh_voice(voice, timing.number, gain)
    place_voice(ringing.group, voice, chance(ringing.rng))
    locate(ringing, voice, timing.now + (timing.cells - timing.step) * timing.cell)
    return voice


@kernel
def locate(ringing: Ringing, voice: Voice, at: int) -> None:
    """Notes where it is at that sample number, and how loud its source is there."""
    corpus, segment = ringing.group.corpus, ringing.group.corpus.segments[voice.segment]
    place = int(max(voice.cursor + (at - voice.read_to) * voice.speed, voice.origin))
    voice.window = segment.first + min(place // corpus.hop + 1, segment.windows - 1)
    voice.position, voice.rms = segment.first * corpus.hop + place, corpus.windows[voice.window].rms


@kernel
def keep_ringing(ringing: Ringing, has_new_windows: bool) -> None:
    """Call it at every cell. Muted files stop, and an end moves with the pitch."""
    pool, timing, index = ringing.pool, ringing.pool.timing, ringing.index
    for voice in ringing.group.voices[
        : ringing.group.count if has_new_windows or timing.step == 0 else 0
    ]:
        if not index.has_windows or index.playable.muted_segments[voice.segment]:
            stop_voice(pool, voice, timing.now)
        if timing.step:
            continue
        locate(ringing, voice, timing.now + timing.hop)
        speed, left = voice.tuning * ringing.group.controls.pitch_ratio, voice.end - voice.read_to
        if speed != voice.speed and left > voice.fall:
            frames = min(left * voice.speed / speed, frames_in_memory(index, voice.window, speed))
            voice.end = voice.read_to + int(max(frames, voice.fall))
