"""Gives the leading particle's grains to voices, and lays each new one's attack on the input's."""

import math

import numpy as np

from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.playback.voices import (
    FREE,
    HELD,
    LEAVING,
    NEW,
    Voices,
    read_on,
    slide,
    taper_mid,
)
from concat_server.engine.search.guided.candidates import EMPTY, Candidates

STEPS = 32  # In the envelope of a frame.
_REACH = STEPS // 4  # A grain moves by up to half a hop.
_SKIPPED = 0.875
_INERTIA = 0.15  # What moving that far must gain.


@kernel
def allocate_voices(
    voices: Voices,
    candidates: Candidates,
    corpus: CorpusView,
    leader: np.ndarray,
    heard: np.ndarray,
    at_once: bool,
) -> int:
    """Readies every voice's frame, and returns how many are in `voices.playing`.

    `voices.tapered` gets `heard` and then those voices, each scaled to an RMS of one.
    """
    table, hop, count = voices.table, corpus.hop, 0
    for slot in range(len(table)):
        voice = table[slot]
        voice["state"] = LEAVING if voice["state"] in (NEW, HELD) else FREE
        voice["gain_from"], voice["gain"] = voice["gain"], 0
        if voice["state"] == LEAVING:
            slide(voices, slot)
    _trace(heard, len(heard) // STEPS, voices.envelopes[0, :STEPS])
    taper_mid(heard, heard, voices.taper, voices.tapered[0])
    for member in range(candidates.state[0]["voices"]):
        number = leader[0]["members"][member]
        if number == EMPTY:
            continue
        entry = candidates.entries[number]
        if entry["voice"] < 0:
            if at_once:  # There is no time for what leads up to the window's centre.
                entry["centre"] += hop * entry["speed"] * _SKIPPED
            else:
                entry["centre"] += _shift_to_onset(voices, corpus, entry)
            _start(voices, corpus, entry)
        else:
            table[entry["voice"]]["state"] = HELD
            table[entry["voice"]]["position"] += hop
        slot = voices.playing[count] = entry["voice"]
        voice, sound, count = table[slot], voices.sound[slot], count + 1
        voice["entry"], voice["speed"] = number, entry["speed"]
        voice["share"] = leader[0]["shares"][member]
        read_on(voices, corpus, slot, 0 if voice["state"] == NEW else hop)
        voice["rms"] = taper_mid(sound[0], sound[-1], voices.taper, voices.tapered[count])
    for slot in range(len(table)):
        if table[slot]["state"] == LEAVING:
            read_on(voices, corpus, slot, hop)
    for entry in candidates.entries[: candidates.filled[0]]:
        if entry["voice"] >= 0 and table[entry["voice"]]["state"] == LEAVING:
            entry["voice"] = -1
    return count


@inner
def _start(voices: Voices, corpus: CorpusView, entry: np.void) -> None:
    slot = 0
    while voices.table[slot]["state"] != FREE:
        slot += 1
    voice, entry["voice"] = voices.table[slot], slot
    voice["state"], voice["take"], voice["gain_from"] = NEW, entry["take"], 0
    voice["cursor"] = entry["centre"] - corpus.hop * entry["speed"]
    voice["position"] = corpus.takes[entry["take"]]["first"] * corpus.hop + int(entry["centre"])


@inner
def _trace(sound: np.ndarray, step: int, envelope: np.ndarray) -> None:
    """The envelope of the sound's treble, where attacks show best."""
    for number in range(len(envelope)):
        piece, energy = sound[number * step : (number + 1) * step], np.float32(1e-20)
        for i in range(len(piece) - 1):
            energy += (piece[i + 1] - np.float32(0.9) * piece[i]) ** 2
        envelope[number] = math.sqrt(math.sqrt(energy))


@inner
def _shift_to_onset(voices: Voices, corpus: CorpusView, entry: np.void) -> int:
    step = int(2 * corpus.hop * entry["speed"] / STEPS)
    wanted, own = voices.envelopes[0], voices.envelopes[1, : STEPS + 2 * _REACH]
    source = voices.source[: len(own) * step]
    read_sound(corpus, entry["take"], 0, int(entry["centre"]) - len(source) // 2, source)
    _trace(source, step, own)
    best, chosen = 0.0, 0
    for shift in range(-_REACH, _REACH + 1):
        match = energy = 1e-20
        for number in range(STEPS):
            weight, level = min(number + 1, STEPS - number), own[_REACH + shift + number]
            match += weight * wanted[number] * level
            energy += weight * level * level
        score = match / math.sqrt(energy) * (1 - _INERTIA * abs(shift) / _REACH)
        if score > best and entry["centre"] + shift * step >= 0:
            best, chosen = score, shift
    return chosen * step
