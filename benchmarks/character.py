"""Whether the samples themselves are heard: chords, tails, reach, the map, and the level."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.signal

from benchmarks import material, measures, probes
from benchmarks.instruments import MIDDLE, Instrument, bells, general_midi, waves
from benchmarks.measures import RATE
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render
from concat_server.sounds.dsp import hertz
from tests.support.signals import centroid_hz

_SHAPES = ((0, 4, 7), (0, 3, 7), (0, 5, 9), (0, 4, 9), (0, 4, 7, 10), (0, 3, 7, 10), (0, 4, 7, 11))
_PIANO, _WINDS, _OTHERS = 0, (64, 66, 68, 71), (11, 19, 24, 56)  # General MIDI programs.
_LOW = range(36, 62)


def progression(notes: Iterable[int], voices: int, seed: int, count: int = 12) -> list[list[int]]:
    random = np.random.default_rng(seed)
    roots = random.choice(sorted(notes)[:-11], count).tolist()
    shapes = [_SHAPES[number][:voices] for number in random.integers(len(_SHAPES), size=count)]
    return [[root + step for step in shape] for root, shape in zip(roots, shapes, strict=True)]


def sampled(instruments: Sequence[Instrument], settings: Settings) -> Corpus:
    """All their notes, in one file."""
    notes = [sound for instrument in instruments for sound in instrument.values()]
    return probes.corpus_from(np.concatenate(notes), settings)


def played(instrument: Instrument, chords: list[list[int]]) -> np.ndarray:
    """A second each."""
    return np.concatenate([sum(instrument[n][:RATE] for n in chord) / 2 for chord in chords])


def harmony(
    instrument: Instrument, chords: list[list[int]], corpus: Corpus, settings: Settings, seed: int
) -> tuple[float, float]:
    heard = render(played(instrument, chords)[:, None], corpus, settings, seed=seed).sound[:, 0]
    return judge(heard, chords)


def judge(heard: np.ndarray, chords: list[list[int]]) -> tuple[float, float]:
    """The means of `measures.chord_played`, without each chord's first and last 0.15 s."""
    middles = heard.reshape(len(chords), RATE)[:, round(0.15 * RATE) : round(0.85 * RATE)]
    scores = [
        measures.chord_played(sound, [*map(hertz, chord)])
        for sound, chord in zip(middles, chords, strict=True)
    ]
    off_db, notes = np.mean(scores, axis=0)
    return float(off_db), float(notes)


def ring(
    settings: Settings, seed: int, notes: tuple[int, ...] = (60, 64, 67, 71)
) -> tuple[float, float]:
    """Half a second of a note, on bells. From 0.2 to 0.5 s after it: the level against that during
    it, and the share that is not the note, both in dB."""
    corpus, hz = sampled([bells(notes)], settings), hertz(notes[1])
    note = np.pad(probes.note(hz, 0.5), (RATE // 2, RATE))
    tenths = render(note[:, None], corpus, settings, seed=seed).sound.mean(axis=1).reshape(20, -1)
    during, after = tenths[6:9].ravel(), tenths[12:15].ravel()
    return measures.gain_db(during, after), measures.stray_power_db(after, [hz], 15)


def reach(sound: np.ndarray, corpus: Corpus, settings: Settings, seed: int) -> tuple[float, float]:
    """`measures.brightness_range`, on a second hearing of `sound`, muffled and 20 dB down."""
    dull = scipy.signal.sosfilt(scipy.signal.butter(4, 600, fs=RATE, output="sos"), sound) / 10
    heard = render(np.tile(dull, 2)[:, None], corpus, settings, seed=seed).sound
    return measures.brightness_range(dull, heard[len(dull) :, 0])


def map_ratio(sound: np.ndarray, corpus: Corpus, settings: Settings, seed: int) -> float:
    """The output's centroid at `map_x=0.9`, over that at 0.1."""
    cases = (settings.changed({"map_pull": 1.0, "map_x": x}) for x in (0.1, 0.9))
    dull, bright = (centroid_hz(render(sound[:, None], corpus, c, seed=seed).sound) for c in cases)
    return bright / dull


def level_db(sound: np.ndarray, corpus: Corpus, settings: Settings, seed: int) -> float:
    return measures.gain_db(sound, render(sound[:, None], corpus, settings, seed=seed).sound)


def _notes_table(settings: Settings, seeds: range) -> None:
    piano, winds = (
        general_midi(_PIANO, MIDDLE, 0.95),
        [general_midi(p, MIDDLE, 2.5) for p in _WINDS],
    )
    squares = waves(MIDDLE, 2, odd_only=True)
    sparse = [{n: sound for n, sound in wind.items() if n % 4 == 0} for wind in winds]
    cases: dict[str, tuple[Instrument, int, list[Instrument], float]] = {
        "sawtooth chords on square waves": (waves(MIDDLE, 1), 4, [squares], 0),
        "piano chords on winds": (piano, 4, winds, 0),
        "a piano line on winds": (piano, 1, winds, 0),
        "piano chords on vibraphone, organ, guitar and trumpet": (
            piano, 4, [general_midi(p, MIDDLE, 2.5) for p in _OTHERS], 0),
        "low piano chords on bassoon and baritone sax": (
            general_midi(_PIANO, _LOW, 0.95), 3, [general_midi(p, _LOW, 2.5) for p in (67, 70)], 0),
        "piano chords on strings with vibrato": (piano, 4, [general_midi(40, MIDDLE, 2.5)], 0),
        "piano chords on every fourth note of the winds, transpose=2": (piano, 4, sparse, 2),
    }  # fmt: skip
    material.row("case", "off, dB", "notes", "the input's own off, dB")
    for name, (instrument, voices, instruments, transpose) in cases.items():
        case = settings.changed({"transpose": transpose} if transpose else {})
        corpus = sampled(instruments, case)
        scores = [
            harmony(instrument, progression(instrument, voices, s), corpus, case, s) for s in seeds
        ]
        chords = progression(instrument, voices, 0)
        own_db, _ = judge(played(instrument, chords), chords)
        material.row(name, *np.mean(scores, axis=0).round(2), round(own_db, 1))
    rings = [ring(settings.changed({"release": 4000.0}), seed) for seed in seeds]
    material.row("ring at release=4000: after and off, dB", *np.mean(rings, axis=0).round(1))


def main() -> None:
    args = material.parser(__doc__, settable=True).parse_args()
    settings, seeds = material.changed(material.GUIDED, args.set), range(args.seeds)
    _notes_table(settings, seeds)
    sounds = [sound[:, 0] for sound in material.load_targets(args.targets).values()]
    material.row(
        "corpus", "octaves", "follows", "at reach=1", "follows", "least map ratio", "level, dB"
    )
    for folder in material.corpus_folders(args.corpora):
        corpus, cells = material.load_corpus(folder, settings), []
        for case in (settings, settings.changed({"reach": 1.0})):
            cells += [*np.mean([reach(s, corpus, case, n) for s in sounds for n in seeds], axis=0)]
        cells.append(
            min(np.mean([map_ratio(s, corpus, settings, n) for n in seeds]) for s in sounds)
        )
        levels = [level_db(s * gain, corpus, settings, 0) for s in sounds for gain in (0.03, 0.5)]
        material.row(folder.name, *np.round(cells, 2), f"{min(levels):+.1f} to {max(levels):+.1f}")


if __name__ == "__main__":
    main()
