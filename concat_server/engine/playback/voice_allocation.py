"""Gives the leading particle's grains to voices, and decides exactly where each new one starts."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.corpus.waveform_matching import (
    MOST_REACH,
    WaveformMatcher,
    match_exactly,
    match_roughly,
)
from concat_server.engine.dsp.correlation import dot
from concat_server.engine.dsp.panning import scattered
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.playback.onset_alignment import (
    STEPS,
    TRACED,
    shift_to_onset,
    skip_hush,
    trace,
)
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

_SKIPPED, _LEAD = 0.2, 0.6  # In hops.
_ALIKE, _SAME = 0.8, 0.97  # Correlations: worth aligning to, and not to be bettered.
_NEWCOMER = 0.3  # The RMS that a new grain is taken to have, in a mix of about 1.
_SOUNDING_REACH = 0.5  # In hops: half a period of the lowest note, as a grain may be inverted.
_WORTH_A_LOOK = 0.3  # Correlation with the mix, of which the grain's like may be a small part.


class Allocator(NamedTuple):
    envelopes: np.ndarray
    sounding: np.ndarray  # The hop's sound if no grain were to change.
    at_once: bool  # With `latency=low`, the frame that was heard ends where the voices' begins.
    lead: float  # And then a grain is judged by this many samples before its frame's centre.


def new_allocator(hop: int, *, at_once: bool) -> Allocator:
    return Allocator(
        np.zeros((2, TRACED)), np.zeros(hop, np.float32), at_once, _LEAD * hop * at_once
    )


@kernel
def allocate_voices(
    allocator: Allocator,
    matcher: WaveformMatcher,
    voices: Voices,
    candidates: Candidates,
    corpus: CorpusView,
    leader: np.ndarray,
    heard: np.ndarray,
    line: int,
) -> int:
    """Readies every voice's frame, and returns how many are in `voices.playing`.

    `voices.tapered` gets `heard` and then those voices, each scaled to an RMS of one. `line` is the
    sample of the hop at which new grains are cut in, or negative if they fade in.
    """
    table, hop, state, count = voices.table, len(heard) // 2, candidates.state[0], 0
    for slot in range(len(table)):
        voice = table[slot]
        voice["state"] = LEAVING if voice["state"] in (NEW, HELD) else FREE
        voice["gain_from"], voice["gain"] = voice["gain"], 0
        if voice["state"] == LEAVING:
            slide(voices, slot)
    taper_mid(voices, heard, heard, voices.heard_taper, 0)
    has_listened = False
    for member in range(state["voices"]):
        number = leader[0]["members"][member]
        if number == EMPTY:
            continue
        entry = candidates.entries[number]
        if entry["voice"] < 0:
            if not has_listened:
                _listen(allocator, voices, heard)
                has_listened = True
            _start(allocator, matcher, voices, corpus, entry, heard, state, line)
        else:
            voice = table[entry["voice"]]
            voice["state"], entry["centre"] = (
                HELD,
                voice["cursor"] - allocator.lead * voice["speed"],
            )
            voice["position"] += hop
        slot = voices.playing[count] = entry["voice"]
        voice, sound, count = table[slot], voices.sound[slot], count + 1
        voice["entry"], voice["share"] = number, leader[0]["shares"][member]
        speed = entry["speed"] * state["pitch_ratio"]
        read_on(voices, corpus, slot, 0 if voice["state"] == NEW else hop, speed)
        voice["rms"] = taper_mid(voices, sound[0], sound[-1], voices.taper, count)
        entry["likeness"] = _likeness(voices.tapered[0], voices.tapered[count])
        entry["wrongness"] = 0
        if voice["state"] == NEW and voice["polarity"] == 0:  # It is the first of its kind.
            _add(allocator.sounding, _NEWCOMER / voice["rms"], sound[0])
    for slot in range(len(table)):
        if table[slot]["state"] == LEAVING:
            read_on(voices, corpus, slot, hop, table[slot]["speed"])
    for entry in candidates.entries[: candidates.filled[0]]:
        if entry["voice"] >= 0 and table[entry["voice"]]["state"] == LEAVING:
            entry["voice"] = -1
    return count


@inner
def _listen(allocator: Allocator, voices: Voices, heard: np.ndarray) -> None:
    """Takes what new grains are aligned to. Like the grains, the mix is judged by its left side."""
    trace(heard, len(heard) // STEPS, allocator.envelopes[0, :STEPS])
    allocator.sounding[:] = 0
    for slot in range(len(voices.table)):
        if voices.table[slot]["gain_from"]:
            _add(allocator.sounding, voices.table[slot]["gain_from"], voices.sound[slot, 0])


@inner
def _add(mix: np.ndarray, gain: float, sound: np.ndarray) -> None:
    for i in range(len(mix)):
        mix[i] += np.float32(gain) * sound[i]


@inner
def _start(
    allocator: Allocator,
    matcher: WaveformMatcher,
    voices: Voices,
    corpus: CorpusView,
    entry: np.void,
    heard: np.ndarray,
    state: np.void,
    line: int,
) -> None:
    slot, speed = 0, entry["speed"] * state["pitch_ratio"]
    while voices.table[slot]["state"] != FREE:
        slot += 1
    voice, entry["voice"] = voices.table[slot], slot
    voice["take"], voice["layer"], voice["speed"] = entry["take"], entry["layer"], speed
    hop = len(heard) // 2
    voice["cursor"] = entry["centre"] - hop * speed
    if allocator.at_once:  # There is no time for what leads up to the window's centre.
        voice["cursor"] += hop * speed * _SKIPPED
    else:
        voice["cursor"] += shift_to_onset(allocator.envelopes, voices.source, corpus, entry, speed)
    _align_phase(allocator, matcher, voices, corpus, voice, heard)
    if line >= 0:  # Or a sound that begins within the window would come in after the beat.
        due = int(voice["cursor"] + line * speed)
        voice["cursor"] += skip_hush(voices.source, corpus, entry, due) - due
    voice["state"], entry["centre"] = NEW, voice["cursor"] + hop * speed
    first = corpus.takes[entry["take"]]["first"] * corpus.hop
    voice["position"] = max(first + int(entry["centre"]), 0)
    entry["centre"] -= allocator.lead * speed
    voice["place"] = scattered(voice["position"])


@inner
def _align_phase(
    allocator: Allocator,
    matcher: WaveformMatcher,
    voices: Voices,
    corpus: CorpusView,
    voice: np.void,
    heard: np.ndarray,
) -> None:
    """Moves a grain into step with the input or with a sounding grain, if it is much like one."""
    cursor, speed, best = voice["cursor"], voice["speed"], _ALIKE
    voice["polarity"] = 0
    for is_input in (True, False):
        sound, reach = (heard, MOST_REACH) if is_input else (allocator.sounding, _SOUNDING_REACH)
        lead = len(heard) * speed if is_input and allocator.at_once else 0.0
        start, likeness = match_roughly(
            matcher, sound, corpus, voice["take"], cursor - lead, speed, reach
        )
        if likeness < (best if is_input else _WORTH_A_LOOK):
            continue
        start, polarity, piece = match_exactly(
            matcher, sound, corpus, voice["take"], start, speed, True
        )
        if not is_input:
            likeness = _most_like(voices, piece)
        if likeness > best and start + lead + len(heard) // 2 * speed >= 0:
            best, voice["cursor"], voice["polarity"] = likeness, start + lead, polarity
        if best > _SAME:
            break


@inner
def _most_like(voices: Voices, piece: np.ndarray) -> float:
    """The highest correlation of `piece` with the start of another voice's frame."""
    most, model = 0.0, 0
    for slot in range(len(voices.table)):
        if voices.table[slot]["state"] != FREE:
            likeness = _likeness(piece, voices.sound[slot, 0, : len(piece)])
            if likeness > most:
                most, model = likeness, slot
    if most > _ALIKE and voices.table[model]["polarity"] == 0:
        voices.table[model]["polarity"] = 1  # Now that another follows it, it must stay put.
    return most


@inner
def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    return abs(dot(one, other)) / math.sqrt(dot(one, one) * dot(other, other) + 1e-40)
