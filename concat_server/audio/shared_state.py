"""The memory that the control and audio processes share. Neither side ever waits for the other."""

import math
import multiprocessing
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from concat_server.engine.dsp.note_encoding import NOTE_VOICES
from concat_server.engine.parameters import MAX_LAYERS, PARAMETERS, Settings, Value

RING_FRAMES = 1 << 16
MIDI_SLOTS = 4096
GRAIN_SLOTS, GRAIN_FIELDS = 32, 5
CLOUD_POINTS = 512
DROPOUT_SLOTS = 256
_KNOBS = struct.Struct(f"<q{len(PARAMETERS) + MAX_LAYERS}d")
_CHECK_BYTES = 4

SHARED_STATE = np.dtype(
    [
        # Written by the device's callback.
        ("captured", np.int64),  # Frames of input so far.
        ("origin_s", np.float64),  # When that count would have been 0, by `clock_s`.
        ("block", np.int64),
        ("lag", np.int64),  # Frames between input and output: the headroom in whole bursts.
        ("burst", np.int64),  # The most frames that the device asks for at once, if over a block.
        ("dropouts", np.int64),
        # For each of the last dropouts, the lag that would have spared it, or 0 if none would.
        ("lag_needed", np.int64, DROPOUT_SLOTS),
        ("xruns", np.int64),
        ("xruns_timed", np.int64),  # Those that `origin_s` allows for.
        ("midi_in_count", np.int64),
        ("midi_out_count", np.int64),
        ("bridge_lag", np.int64),  # Frames that a second clock adds.
        ("drift", np.float64),  # How much faster the input's clock runs than the output's.
        ("declick", np.float64, 8),
        # Written by the audio process's main thread: 1 for real-time priority.
        ("real_time_engine", np.int64),
        ("real_time_callback", np.int64),
        ("output_latency", np.int64),  # Frames from a callback to when its sound is heard.
        # Written by the engine's thread.
        ("rendered", np.int64),  # Frames of output so far.
        ("headroom", np.int64),
        ("is_slow", np.int64),  # 1 if that is more than is usual, to suit the machine.
        ("latency", np.int64),  # The engine's own, in frames.
        ("generation", np.int64),  # Of the deck that is sounding.
        ("load", np.float64),
        ("shed", np.float64),  # The share of the particles that the governor holds back.
        ("coasted", np.int64),
        ("clipped", np.int64),  # Frames of input.
        ("misfit", np.float64),
        ("grain_stamp", np.int64),  # Odd while `grains` is being written.
        # File, seconds into it, level or else 0, and the cell across and up the map.
        ("grains", np.float64, (GRAIN_SLOTS, GRAIN_FIELDS)),
        ("empty_layers", np.int64),  # A bit for each rolling layer that has nothing to play.
        ("cloud_counts", np.int64, MAX_LAYERS),
        ("clouds", np.uint8, (MAX_LAYERS, CLOUD_POINTS, 2)),  # Cells of each rolling layer.
        ("beat", np.float64),  # Of the latest output.
        ("target", np.float32, (RING_FRAMES, 2)),  # As the search hears it: trimmed, with notes.
        # Written by the control process.
        ("lead_stamp", np.int64),  # Odd while `lead` is being written.
        ("lead", np.float64, 3),  # A time by `clock_s`, its beat, and the tempo or else 0.
        ("keys", np.int64, NOTE_VOICES),
        ("knobs", np.uint8, _KNOBS.size + _CHECK_BYTES),
        ("midi_out", np.int64, MIDI_SLOTS),
        # Each MIDI slot is one word (count << 32 | length << 24 | bytes), so it is never torn.
        ("midi_in", np.int64, MIDI_SLOTS),
        ("input", np.float32, (RING_FRAMES, 2)),
        ("output", np.float32, (RING_FRAMES, 2)),
    ],
    align=True,
)


class Grain(NamedTuple):
    file: int
    seconds: float
    level: float
    across: float  # Cells of the map.
    up: float


class SharedState:
    """`shared["dropouts"]` reads a field. `memory` is what a new process needs to share it."""

    def __init__(self, memory: Any = None) -> None:
        self.memory = memory or multiprocessing.RawArray("b", SHARED_STATE.itemsize)
        self.table = np.frombuffer(self.memory, SHARED_STATE)
        self.address: int = self.table.ctypes.data
        self._fields = self.table[0]
        self._knobs = self.table["knobs"][0]
        self._knobs_seen = self._knobs.tobytes()
        self._midi_read = self._midi_sent = 0

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self._fields[name] = value

    def take_over(self) -> None:
        """Clears what an earlier audio process left half done. The counts run on."""
        self["output"][:] = self["declick"][:] = self["shed"] = self["burst"] = 0
        self["bridge_lag"] = self["drift"] = 0
        self["rendered"] = self["captured"]
        self["grain_stamp"] += self["grain_stamp"] % 2

    def publish(self, generation: int, settings: Settings) -> None:
        """Offers `settings`, all together, to the deck of that generation."""
        numbers = [_to_number(name, getattr(settings, name)) for name in PARAMETERS]
        packed = _KNOBS.pack(generation, *numbers, *settings.layers)
        check = zlib.crc32(packed).to_bytes(_CHECK_BYTES, "little")
        self._knobs[:] = np.frombuffer(packed + check, np.uint8)

    def fresh_settings(self) -> tuple[int, Settings] | None:
        """What was published since the last call. A half-written block waits for the next."""
        seen = self._knobs.tobytes()
        if seen == self._knobs_seen:
            return None
        packed, check = seen[:-_CHECK_BYTES], seen[-_CHECK_BYTES:]
        if zlib.crc32(packed) != int.from_bytes(check, "little"):
            return None
        self._knobs_seen = seen
        generation, *numbers = _KNOBS.unpack(packed)
        values: list[Any] = [*map(_from_number, PARAMETERS, numbers), tuple(numbers[-MAX_LAYERS:])]
        return generation, Settings(*values)

    def latest(self, ring: str, frames: int) -> np.ndarray:
        """The last `frames` that the engine put in `target` or `output`, as (frames, 2)."""
        end, frames = int(self["rendered"]) % RING_FRAMES, min(frames, RING_FRAMES // 2)
        sound: np.ndarray = self[ring]
        if frames <= end:
            return sound[end - frames : end]
        return np.concatenate([sound[end - frames :], sound[:end]])

    def show_grains(self, grains: np.ndarray) -> None:
        self["grain_stamp"] += 1
        self["grains"][: len(grains)] = grains
        self["grains"][len(grains) :] = 0
        self["grain_stamp"] += 1

    def lead(self, time_s: float, beat: float, tempo: float) -> None:
        """Has that beat be heard at that time. With a tempo of 0, the engine keeps time."""
        self["lead_stamp"] += 1
        self["lead"][:] = time_s, beat, tempo
        self["lead_stamp"] += 1

    def frame_heard_at(self, time_s: float, rate: int) -> float:
        """Of the output, as `rendered` counts them."""
        return float((time_s - self["origin_s"]) * rate - self["lag"] - self["output_latency"])

    def sounding_grains(self) -> list[Grain] | None:
        """None if they were being written."""
        stamp, rows = int(self["grain_stamp"]), self["grains"].tolist()
        if stamp % 2 or stamp != self["grain_stamp"]:
            return None
        return [Grain(int(row[0]), *row[1:]) for row in rows if row[2] > 0]

    def receive_midi(self) -> list[bytes]:
        """The messages that came to JACK's `midi_in` since the last call."""
        messages, slots = [], self["midi_in"]
        self._midi_read = max(self._midi_read, int(self["midi_in_count"]) - MIDI_SLOTS)
        while (word := int(slots[self._midi_read % MIDI_SLOTS])) >> 32 == self._midi_read + 1:
            messages.append((word & 0xFFFFFF).to_bytes(3, "little")[: word >> 24 & 3])
            self._midi_read += 1
        return messages

    def send_midi(self, message: bytes) -> None:
        """Queues up to three bytes for JACK's `midi_out`, unless the queue is full."""
        if len(message) <= 3 and self._midi_sent - self["midi_out_count"] < MIDI_SLOTS:
            word = self._midi_sent + 1 << 32 | len(message) << 24
            word |= int.from_bytes(message, "little")
            self["midi_out"][self._midi_sent % MIDI_SLOTS] = word
            self._midi_sent += 1


def _to_number(name: str, value: Value) -> float:
    if choices := PARAMETERS[name].choices:
        return choices.index(value)
    return math.nan if value is None else float(value)


def _from_number(name: str, number: float) -> Value:
    parameter = PARAMETERS[name]
    if parameter.choices:
        return parameter.choices[int(number)]
    if math.isnan(number):
        return None
    return number if parameter.kind == "number" else int(number)
