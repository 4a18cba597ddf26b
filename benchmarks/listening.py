"""What an ear notices and misfit does not: buzz, haze, lost hits, words, colour and place."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import material, measures, probes
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render


class Recordings:
    """Corpora named kit, voice and guitar, and clips named beat, talk and riff."""

    def __init__(self, corpora: Path, targets: Path, settings: Settings, seed: int) -> None:
        self._corpora, self._targets, self._settings, self._seed = corpora, targets, settings, seed
        self._clips = {p.stem: sound for p, sound in material.load_targets(targets).items()}

    def play(self, sound: np.ndarray, corpus: str) -> np.ndarray:
        loaded = material.load_corpus(self._corpora / corpus, self._settings)
        return render(sound, loaded, self._settings, seed=self._seed).sound

    def pair(self, clip: str, corpus: str) -> tuple[np.ndarray, np.ndarray]:
        return self._clips[clip][:, 0], self.play(self._clips[clip], corpus).mean(axis=1)

    def hits(self) -> list[float]:
        """beat.csv has a line for each hit: its time, and kick, snare or hat."""
        table = np.loadtxt(self._targets / "beat.csv", str, delimiter=",")
        beat, heard = self.pair("beat", "kit")
        return [
            measures.hits_heard(beat, heard, table[table[:, 1] == drum, 0].astype(float), band_hz)
            for drum, band_hz in measures.DRUM_BANDS_HZ.items()
        ]

    def colour(self) -> float:
        pairs = self.pair("beat", "voice"), self.pair("riff", "kit")
        return float(np.mean([measures.colour_db(*pair) for pair in pairs]))

    def pan(self) -> float:
        moving = probes.left_then_right(self._clips["talk"][:, 0])
        return measures.swing(self.play(moving, "voice")) / measures.swing(moving)


def main() -> None:
    parser = material.parser(__doc__, settable=True)
    parser.add_argument("--only", nargs="+", metavar="MEASURE")
    args = parser.parse_args()
    settings = material.changed(Settings(), args.set)
    takes = [Recordings(args.corpora, args.targets, settings, s) for s in range(1, 1 + args.seeds)]
    rows: dict[str, Callable[[Recordings, int], float | list[float]]] = {
        "buzz": lambda _, seed: probes.buzz_db(settings, seed=seed),
        "haze": lambda _, seed: probes.haze_db(settings, seed=seed),
        "hits": lambda take, _: take.hits(),
        "words": lambda take, _: measures.words(*take.pair("talk", "voice")),
        "itself": lambda take, _: measures.misfit(*take.pair("riff", "guitar")),
        "colour": lambda take, _: take.colour(),
        "pan": lambda take, _: take.pan(),
    }
    for name in args.only or rows:
        figures = [rows[name](take, seed) for seed, take in enumerate(takes, 1)]
        material.row(name, *np.atleast_1d(np.mean(figures, axis=0)).round(3))


if __name__ == "__main__":
    main()
