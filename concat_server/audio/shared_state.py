"""The memory that the control and audio processes share. Neither side ever waits for the other."""

import multiprocessing
from typing import Annotated, Any, NamedTuple

import numpy as np

from concat_server.config.rig.audio_section import MOST_GROUPED_CHANNELS
from concat_server.engine.controls import Controls, ControlTable
from concat_server.engine.dsp.note_encoding import NOTE_VOICES
from concat_server.engine.kernels.structs import Doubles, Doubles2D, Ints, Struct
from concat_server.engine.parameters import MAX_LAYERS, MAX_ROLLING_S, Settings

RING_FRAMES = 1 << 16
MIDI_SLOTS = 4096
GRAIN_SLOTS, GRAIN_FIELDS = 32, 5
CLOUD_POINTS = 512
DROPOUT_SLOTS = 256
HIT_SLOTS = 32
MOST_GROUPS = 1 + MOST_GROUPED_CHANNELS
CONTROL_WORDS = (1 + MAX_LAYERS) * Controls.dtype.itemsize // 8
CHECK_FACTORS = np.random.PCG64(0).random_raw(CONTROL_WORDS) | 1


def remembered_s(inputs: int) -> float:
    """How much of each input's past is kept unasked. Many inputs would fill a small machine."""
    return MAX_ROLLING_S * min(4 / inputs, 1)


class Grain(NamedTuple):
    file: int
    seconds: float
    level: float
    across: float  # Cells of the map.
    up: float


class SharedState(Struct):
    """`memory` is what a new process needs to share it.

    Its `rings` of sound follow the fields there: one for each input, one for each output, and a
    *target* for each feed, which is what its layers hear. The last is for auditions.
    """

    input_count: int
    output_count: int
    # Written by the device's callback.
    captured: int  # Frames of input so far.
    origin_s: float  # When that count would have been 0, by `clock_s`.
    block: int
    lag: int  # Frames between input and output: the headroom in whole bursts.
    burst: int  # The most frames that the device asks for at once, if over a block.
    dropouts: int
    # For each of the last dropouts, the lag that would have spared it, or 0 if none would.
    lag_needed: Annotated[Ints, DROPOUT_SLOTS]
    xruns: int
    xruns_timed: int  # Those that `origin_s` allows for.
    midi_in_count: int
    midi_out_count: int
    bridge_lag: int  # Frames that a second clock adds.
    drift: float  # How much faster the input's clock runs than the output's.
    played_from: int  # The frame of output that the block begins with,
    is_ready: bool  # whether the engine had made it,
    is_broken: bool  # and whether it fails to follow on from the last.
    declicks: Annotated[Doubles2D, MOST_GROUPS, 5]
    # Written by the audio process's main thread: 1 for real-time priority.
    real_time_engine: int
    real_time_callback: int
    output_latency: int  # Frames from a callback to when its sound is heard.
    # With no headroom: a function and its argument, for the callback.
    take_turn: Annotated[Ints, 2]
    # Written by the engine, and by its upkeep.
    rendered: int  # Frames of output so far.
    headroom: int
    is_slow: int  # 1 if that is more than is usual, to suit the machine.
    latency: int  # The engine's own, in frames, for the layer that takes longest,
    latencies: Annotated[Ints, MOST_GROUPS]  # and at each output.
    is_low_latency: bool  # For any layer.
    target_count: int
    target_of: Annotated[Ints, MAX_LAYERS]  # By layer.
    levels: Annotated[Doubles2D, MAX_LAYERS, 2]  # The RMS and the peak of what each layer plays.
    generation: int  # Of the deck that is sounding.
    load: float
    shed: float  # The share of the particles that the governor holds back.
    coasted: int
    clipped: int  # Frames of input.
    misfit: float
    grain_stamp: int  # Odd while `grains` is being written.
    # File, seconds into it, level or else 0, and the cell across and up the map.
    grains: Annotated[Doubles2D, GRAIN_SLOTS, GRAIN_FIELDS]
    empty_layers: int  # A bit for each rolling layer that has nothing to play.
    cloud_counts: Annotated[Ints, MAX_LAYERS]
    # Cells of each rolling layer.
    clouds: Annotated[np.ndarray, np.uint8, 3, MAX_LAYERS, CLOUD_POINTS, 2]
    beat: float  # Of the latest output.
    hits: int  # Found in the input so far,
    hit_frames: Annotated[Ints, HIT_SLOTS]  # where in a target the last of them began,
    hit_answer: int  # and the answer that the very last went to.
    # Written by the control process.
    lead_stamp: int  # Odd while the next three are being written.
    lead_s: float  # A time by `clock_s`,
    lead_beat: float  # its beat,
    lead_tempo: float  # and the tempo or else 0.
    is_teaching: int  # 1 to have hits found even with no `one_shot`,
    taught_layer: int  # and only this layer's counted.
    audition: Annotated[Ints, 4]  # The counts of an `Audition`.
    keys: Annotated[Ints, NOTE_VOICES]
    controls: Annotated[Ints, CONTROL_WORDS]
    checksum: int  # Of those. Python has no fence, so they cannot be trusted by their order.
    midi_out: Annotated[Ints, MIDI_SLOTS]
    # Each MIDI slot is one word (count << 32 | length << 24 | bytes), so it is never torn.
    midi_in: Annotated[Ints, MIDI_SLOTS]
    midi_in_s: Annotated[Doubles, MIDI_SLOTS]  # Their times, by `clock_s`.

    def __init__(self, memory: Any = None, *, inputs: int = 1, outputs: int = 1) -> None:
        size, ring_bytes = self.dtype.itemsize, RING_FRAMES * 8
        self.memory = memory or multiprocessing.RawArray(
            "b", size + (inputs + outputs + MAX_LAYERS + 1) * ring_bytes
        )
        self.move_to(memoryview(self.memory)[:size])
        if memory is None:
            self.input_count, self.output_count, self.target_count = inputs, outputs, 1
        rings = np.frombuffer(self.memory, np.float32, offset=size).reshape(-1, RING_FRAMES, 2)
        parts = np.split(rings, [self.input_count, self.input_count + self.output_count, -1])
        self.rings = dict(zip(("input", "output", "target", "audition"), parts, strict=True))
        self._midi_read = self._midi_sent = 0
        self._published = ControlTable()

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self, name, value)

    def take_over(self) -> None:
        """Clears what an earlier audio process left half done. The counts run on."""
        self.rings["output"][:] = self.declicks[:] = self.shed = self.burst = 0
        self.bridge_lag = self.drift = self.take_turn[:] = 0
        self.rendered = self.captured
        self.grain_stamp += self.grain_stamp % 2

    def publish(self, generation: int, settings: Settings) -> None:
        """Offers `settings`, all together, to the deck of that generation."""
        words = self._published.set(settings, generation).view(np.uint64)
        self.controls[:] = words.view(np.int64)
        self.checksum = int(((words ^ words >> 32) @ CHECK_FACTORS).view(np.int64))

    def latest(self, kind: str, frames: int) -> np.ndarray:
        """Of each ring of that kind that is in use, as (rings, frames, 2)."""
        end, frames = self.rendered % RING_FRAMES, min(frames, RING_FRAMES // 2)
        sounds = self.rings[kind][: self.target_count if kind == "target" else None]
        if frames <= end:
            return sounds[:, end - frames : end]
        return np.concatenate([sounds[:, end - frames :], sounds[:, :end]], axis=1)

    def powers(self, kind: str, frames: int) -> np.ndarray:
        """The mean square of each of those."""
        sounds = self.latest(kind, frames)
        return np.array([float(np.vdot(one, one)) / max(one.size, 1) for one in sounds])

    def show_grains(self, grains: np.ndarray) -> None:
        self.grain_stamp += 1
        self.grains[: len(grains)] = grains
        self.grains[len(grains) :] = 0
        self.grain_stamp += 1

    def lead(self, time_s: float, beat: float, tempo: float) -> None:
        """Has that beat be heard at that time. With a tempo of 0, the engine keeps time."""
        self.lead_stamp += 1
        self.lead_s, self.lead_beat, self.lead_tempo = time_s, beat, tempo
        self.lead_stamp += 1

    def sounding_grains(self) -> list[Grain] | None:
        """None if they were being written."""
        stamp, rows = self.grain_stamp, self.grains.tolist()
        if stamp % 2 or stamp != self.grain_stamp:
            return None
        return [Grain(int(row[0]), *row[1:]) for row in rows if row[2] > 0]

    def receive_midi(self) -> list[tuple[bytes, float]]:
        """The messages that came to JACK's `midi_in` since the last call, with their times."""
        messages, slots = [], self.midi_in
        self._midi_read = max(self._midi_read, self.midi_in_count - MIDI_SLOTS)
        while (word := int(slots[self._midi_read % MIDI_SLOTS])) >> 32 == self._midi_read + 1:
            message = (word & 0xFFFFFF).to_bytes(3, "little")[: word >> 24 & 3]
            messages.append((message, float(self.midi_in_s[self._midi_read % MIDI_SLOTS])))
            self._midi_read += 1
        return messages

    def send_midi(self, message: bytes) -> None:
        """Queues up to three bytes for JACK's `midi_out`, unless the queue is full."""
        if len(message) <= 3 and self._midi_sent - self.midi_out_count < MIDI_SLOTS:
            word = self._midi_sent + 1 << 32 | len(message) << 24
            word |= int.from_bytes(message, "little")
            self.midi_out[self._midi_sent % MIDI_SLOTS] = word
            self._midi_sent += 1
