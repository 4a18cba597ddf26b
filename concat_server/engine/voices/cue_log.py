"""Notes what is heard of each voice, for a render's cue list."""

import math

from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.voices.pool import NEVER, Voice, VoiceGroup, VoicePool

_FAINTEST = 1e-6


@kernel
def note_cell(pool: VoicePool, group: VoiceGroup) -> None:
    """Once the cell has been played."""
    timing, controls = pool.timing, group.controls
    level = group.fader.value * controls.output_level * controls.master_level
    level *= math.sin(math.pi / 2 * controls.mix) * (not (controls.bypass or controls.panic))
    for voice in group.voices[: group.count]:
        heard, cell_end = voice.heard, timing.now + timing.cell
        gain = (
            level * voice.gains[min(timing.number + 1, voice.weighed_to) & (len(voice.gains) - 1)]
        )
        end = min(voice.end, voice.stop)
        if voice.start < cell_end and timing.now < end and abs(gain) > _FAINTEST:
            if not heard.cells:
                heard.start, heard.power = max(voice.start, timing.now), 0.0
            heard.end, heard.cells = min(cell_end, end), heard.cells + 1
            heard.power += gain * gain
        if heard.cells and end <= cell_end:
            _log(pool, group, voice)


@kernel
def log_the_rest(pool: VoicePool, group: VoiceGroup) -> None:
    for voice in group.voices[: group.count]:
        if voice.heard.cells:
            _log(pool, group, voice)


@kernel
def _log(pool: VoicePool, group: VoiceGroup, voice: Voice) -> None:
    heard, read = voice.heard, voice.read_to - voice.start
    heard.speed = (voice.cursor - voice.origin) / read if read > 0 else voice.speed
    heard.segment = voice.segment
    heard.origin = voice.origin + (heard.start - voice.start) * heard.speed
    heard.rise, heard.fall = voice.rise, 0.0
    if heard.end == min(voice.end, voice.stop) != NEVER:
        heard.fall = pool.stop_frames if voice.stop < voice.end else voice.fall
    if group.logged < len(group.log):
        overwrite(group.log[group.logged], heard)
        group.logged += 1
    heard.cells = 0
