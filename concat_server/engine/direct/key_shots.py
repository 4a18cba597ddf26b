"""With `one_shot`, a note plays a sample from its attack, as on a sampler."""

import math

from concat_server.engine.beats import start_of
from concat_server.engine.direct.answers import NO_ANSWER, answer_to_note
from concat_server.engine.direct.attack_choice import NONE, choose_for_key, choose_in_answer
from concat_server.engine.direct.one_shots import OneShots, make_room, shoot, turn_voice
from concat_server.engine.direct.ringing import Ringing
from concat_server.engine.dsp.note_decoding import (
    is_held,
    key_in,
    pitch_in,
    pressure_in,
    strike_in,
    velocity_in,
)
from concat_server.engine.dsp.note_encoding import NOTE_VOICES
from concat_server.engine.dsp.note_synth import NoteSynth
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.parameters import MAX_SHIFT_SEMITONES
from concat_server.engine.voices.pool import GROUP_VOICES, NEVER, Voice, stop_voice

_PAD_PEAK, _KEY_PEAK = 0.7, 0.35  # At full velocity. Keys come in chords.
_MOST_RINGING = GROUP_VOICES - 8  # The rest are for those that are giving way.


class _Key(Struct):
    word: int
    voice: Voice  # None once it is over.
    is_pad: bool  # It rings on when it is let go.
    unbent: float  # The pitch at which its voice has this `shift`, in semitones.
    shift: float
    gain: float  # With no pressure.


class KeyShots(Struct):
    ringing: Ringing
    shots: OneShots  # Whose voices the pads share.
    synth: NoteSynth
    keys: list[_Key]
    has_looked: bool  # Notes that were down before a preset came in are not struck again.

    def __init__(self, ringing: Ringing, shots: OneShots, synth: NoteSynth) -> None:
        self.ringing, self.shots, self.synth = ringing, shots, synth
        self.keys = [_Key() for _ in range(NOTE_VOICES)]


@kernel
def play_keys(player: KeyShots, may_start: bool) -> None:
    """Call it at every cell, before any other one-shot starts."""
    now = player.ringing.pool.timing.now
    for key in player.keys:
        if key.voice and (key.voice.end <= now or key.voice.stop != NEVER):
            key.voice = None  # type: ignore[assignment]
    for number in range(NOTE_VOICES):
        key, word = player.keys[number], player.synth.keys[number]
        if word == key.word:
            continue
        if strike_in(word) != strike_in(key.word):
            _damp(player, key)
            key.voice = None  # type: ignore[assignment]
            if may_start and player.has_looked and velocity_in(word):
                _strike(player, key, word)
        key.word = word
        if key.voice:
            _follow(player, key)
    player.has_looked = True


@kernel
def _strike(player: KeyShots, key: _Key, word: int) -> None:
    shots, controls, timing = (
        player.shots,
        player.ringing.group.controls,
        player.ringing.pool.timing,
    )
    chooser, note, share = shots.chooser, key_in(word), velocity_in(word) ** 2
    answer, pitch = answer_to_note(chooser.answers.table, note), note + controls.pitch_shift
    key.is_pad, key.unbent, key.shift = answer != NO_ANSWER, note, 0.0
    ringing = shots.ringing if key.is_pad else player.ringing
    if key.is_pad:
        chosen = choose_in_answer(chooser, answer, share, False)
    else:
        chosen = choose_for_key(chooser, pitch, share)
    if chosen == NONE or ringing.group.count == GROUP_VOICES:
        return
    attack = ringing.index.playable.attacks[chosen]
    if not key.is_pad:
        key.shift = min(max(pitch - attack.pitch, -controls.transpose), controls.transpose)
    came = timing.now + shots.beats.padding
    start = start_of(shots.beats, controls.quantise, came, timing.now, timing.now)
    make_room(ringing, start, controls.polyphony if key.is_pad else _MOST_RINGING)
    peak = (_PAD_PEAK if key.is_pad else _KEY_PEAK) * share * min(2 * controls.notes_blend, 1.0)
    key.voice = shoot(ringing, attack, start, _speed(key, word), peak)
    key.gain = key.voice.gain


@kernel
def _follow(player: KeyShots, key: _Key) -> None:
    """Its bend, its pressure, which can double its level, and its end."""
    pool, voice, word = player.ringing.pool, key.voice, key.word
    voice.tuning = _speed(key, word)
    gain = key.gain * (1 + pressure_in(word))
    if gain != voice.gain:
        turn_voice(pool, voice, gain, pool.stop_frames)
    if not velocity_in(word):
        stop_voice(pool, voice, pool.timing.now)
    elif not is_held(word):
        _damp(player, key)


@kernel
def _speed(key: _Key, word: int) -> float:
    semitones = key.shift + pitch_in(word) - key.unbent
    return math.pow(2.0, min(max(semitones, -MAX_SHIFT_SEMITONES), MAX_SHIFT_SEMITONES) / 12)


@kernel
def _damp(player: KeyShots, key: _Key) -> None:
    timing, controls, voice = player.ringing.pool.timing, player.ringing.group.controls, key.voice
    if voice and not key.is_pad:
        frames = max(controls.note_release, controls.release) / 1000 * timing.rate
        from_frame = max(timing.now, voice.start)
        if from_frame + frames + 1 < voice.end and from_frame < voice.end - voice.fall:
            voice.end, voice.fall = from_frame + int(frames) + 1, frames
