"""Instruments as sets of single notes, by MIDI number, to play chords on and to make corpora of."""

import functools
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import mido
import numpy as np

from benchmarks import probes
from benchmarks.material import load_clip
from benchmarks.measures import RATE
from concat_server.sounds.dsp import hertz

Instrument = Mapping[int, np.ndarray]
MIDDLE = range(52, 78)
SOUNDFONT = "/usr/share/sounds/sf2/FluidR3_GM.sf2"  # Debian's fluid-soundfont-gm.
_REST_S = 0.5


def waves(notes: range, seconds: float, *, odd_only: bool = False, cents: float = 0) -> Instrument:
    """Sawtooth waves, or square ones."""
    return {n: probes.note(hertz(n + cents / 100), seconds, odd_only=odd_only) for n in notes}


def struck(instrument: Instrument, decay_s: float) -> Instrument:
    return {
        note: sound * np.exp(-np.arange(len(sound), dtype=np.float32) / (decay_s * RATE))
        for note, sound in instrument.items()
    }


def bells(notes: tuple[int, ...], seconds: float = 4.0) -> Instrument:
    """Sines that fall by 8.7 dB a second."""
    time = np.arange(round(seconds * RATE)) / RATE
    level = np.minimum(time * 500, np.exp(-time)) / 2
    return {n: (level * np.sin(2 * np.pi * hertz(n) * time)).astype(np.float32) for n in notes}


@functools.cache
def general_midi(program: int, notes: range, seconds: float) -> Instrument:
    """From FluidSynth, with no effects. Each is held so long, and then has a rest to end in."""
    song = mido.MidiFile(ticks_per_beat=500)  # At the default tempo a tick is a millisecond.
    track = song.add_track()
    track.append(mido.Message("program_change", program=program))
    for note in notes:
        track.append(mido.Message("note_on", note=note, velocity=96))
        track.append(mido.Message("note_off", note=note, time=round(1000 * seconds)))
        track.append(mido.Message("control_change", control=120, time=round(1000 * _REST_S)))
    with tempfile.TemporaryDirectory() as folder:
        song.save(score := Path(folder, "notes.mid"))
        played = Path(folder, "notes.wav")
        flags = f"-niq -R0 -C0 -O float -r {RATE} -F".split()
        subprocess.run(["fluidsynth", *flags, played, SOUNDFONT, score], check=True)
        sound, step = load_clip(played)[:, 0], round((seconds + _REST_S) * RATE)
    return {note: sound[place * step :][:step] for place, note in enumerate(notes)}
