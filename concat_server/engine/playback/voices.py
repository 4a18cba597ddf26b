"""The grains that are sounding: their samples for this frame, and where they read from."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.playing import play_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.features import TOP_HZ, Analysis, leaning_hann
from concat_server.engine.dsp.levels import power_under_hann
from concat_server.engine.dsp.resampler import MARGIN, MAX_SPEED, sinc_table
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, aligned, load, splat, store
from concat_server.engine.parameters import MAX_VOICES

SLOTS = 2 * MAX_VOICES  # Every voice may be fading out while its successor fades in.
FREE, NEW, HELD, LEAVING = range(4)
_LEAN = 0.2
_HALF_BAND = (150 / 512, -25 / 512, 3 / 512)  # The taps at 1, 3 and 5 samples from the middle.
FFT_BATCH = 4  # SciPy transforms this many frames at once, in the time of two.

VOICE = np.dtype(
    [
        ("state", np.int64),
        ("entry", np.int64),  # Among the candidates.
        ("take", np.int64),
        ("layer", np.int64),  # Of the two that a search may have.
        ("cursor", np.float64),  # The sample of the take that follows the frame.
        ("speed", np.float64),  # At the cursor.
        ("position", np.int64),
        ("polarity", np.float64),  # 1 or -1, or 0 for a new voice that is not aligned to anything.
        ("place", np.float64),  # Where `spread` takes it: 0 is left, and 1 is right.
        ("share", np.float64),  # Of the spectrum, as the search has it.
        ("balance", np.float64),  # Its RMS in the mix, on no fixed scale.
        ("gain_from", np.float64),  # At the frame's start and at its centre, signed, for an
        ("gain", np.float64),  # input whose RMS is one.
        ("most_gain", np.float64),  # On the same scale. It keeps the noise in a rest down.
        ("rms", np.float64),
    ],
    align=True,
)


class Voices(NamedTuple):
    table: np.ndarray
    sound: np.ndarray  # (slot, side, window). The first half plays during this hop.
    playing: np.ndarray  # The slots that are new or held.
    tapered: np.ndarray  # At half the rate, where that holds the analysed band: it halves the FFTs.
    taper: np.ndarray
    heard_taper: np.ndarray
    frame: np.ndarray
    odd: np.ndarray
    source: np.ndarray
    sincs: np.ndarray
    gates: np.ndarray  # By state, over the frame. All ones, but when grains change on the beat.


def new_voices(analysis: Analysis, hop: int, *, at_once: bool) -> Voices:
    """`at_once`: the newest of the input is compared with the soonest of each voice."""
    window, sides = 2 * hop, 2 if analysis.stereo == "linked" else 1
    taper = leaning_hann(window, int(window * _LEAN) if at_once else hop)
    thinning = 2 if analysis.rate >= 5 * TOP_HZ else 1
    gates = aligned(4, window)
    gates[:] = 1
    return Voices(
        np.zeros(SLOTS, VOICE),
        aligned(SLOTS, sides, window),
        np.zeros(MAX_VOICES, np.int64),
        aligned(MAX_VOICES + FFT_BATCH, window // thinning),
        taper[::-1].copy() if at_once else taper,
        taper,
        aligned(window),
        aligned(hop + LANES),
        aligned(3 * MAX_SPEED * window + 2 * MARGIN),
        sinc_table(),
        gates,
    )


@inner
def is_cut(voices: Voices, slot: int) -> bool:
    """Whether it comes or goes by its gate, and not by the hop's crossfade."""
    return bool(voices.gates[NEW, 0] < 1 and voices.table[slot]["state"] != HELD)


@inner
def read_on(voices: Voices, corpus: CorpusView, slot: int, first: int, last_speed: float) -> None:
    """Fills the voice's frame from sample `first` on, and moves its cursor and its speed."""
    voice = voices.table[slot]
    for side in range(voices.sound.shape[1]):
        sound = voices.sound[slot, side, first:]
        if side < corpus.takes[voice["take"]]["channels"]:
            play_sound(
                corpus, voice["take"], side, voice["cursor"], voice["speed"], last_speed,
                voices.sincs, voices.source, sound,
            )  # fmt: skip
        else:
            left = voices.sound[slot, 0, first:]
            for i in range(len(sound)):
                sound[i] = left[i]
    voice["cursor"] += (voices.sound.shape[2] - first) * (voice["speed"] + last_speed) / 2
    voice["speed"] = last_speed


@inner
def slide(voices: Voices, slot: int) -> None:
    """Moves the second half of the frame to the first."""
    hop = voices.sound.shape[2] // 2
    for side in range(voices.sound.shape[1]):
        early, late = voices.sound[slot, side, :hop], voices.sound[slot, side, hop:]
        for i in range(hop):
            early[i] = late[i]


@inner
def taper_mid(
    voices: Voices, left: np.ndarray, right: np.ndarray, taper: np.ndarray, row: int
) -> float:
    """Writes the mid signal to a row of `voices.tapered`, scaled by its RMS, which is returned."""
    frame, tapered = voices.frame, voices.tapered[row]
    for i in range(len(frame)):
        frame[i] = np.float32(0.5) * (left[i] + right[i]) * taper[i]
    rms = math.sqrt(power_under_hann(frame)) + 1e-9
    scale = np.float32(1 / rms)
    for i in range(len(tapered) if len(tapered) == len(frame) else 0):
        tapered[i] = frame[i] * scale
    if len(tapered) < len(frame):
        _halve(frame, scale, voices.odd, tapered)
    return rms


@inner
def _halve(frame: np.ndarray, scale: np.float32, odd: np.ndarray, halved: np.ndarray) -> None:
    for i in range(len(halved)):
        halved[i], odd[np.uintp(i + 3)] = frame[np.uintp(2 * i)], frame[np.uintp(2 * i + 1)]
    for at in range(0, len(halved), LANES):
        running = splat(0.5) * load(halved, at)
        for number, tap in enumerate(_HALF_BAND):
            running += splat(tap) * (load(odd, at + 2 - number) + load(odd, at + 3 + number))
        store(halved, at, running * splat(scale))
