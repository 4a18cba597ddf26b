"""Misfit, attack, pitch and grain length on each corpus: the mean over targets and seeds."""

from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import material, measures
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render

_COLUMNS = ("misfit", "attack", "pitch", "grain")


def mean_scores(
    targets: dict[Path, np.ndarray], corpus: Corpus, settings: Settings, seeds: int
) -> dict[str, float]:
    scores = defaultdict(list)
    for path, sound in targets.items():
        for seed in range(seeds):
            result = render(sound, corpus, settings, seed=seed)
            heard = result.sound[:, 0]
            scores["misfit"].append(measures.misfit(sound[:, 0], heard))
            scores["attack"].append(measures.attack(sound[:, 0], heard))
            scores["grain"].append(measures.grain_ms(result))
            if (notes := material.notes_of(path)) is not None:
                scores["pitch"].append(np.mean(abs(measures.pitch_errors(heard, notes)[1]) < 0.5))
    return {name: float(np.mean(values)) for name, values in scores.items()}


def main() -> None:
    parser = material.parser(__doc__, settable=True)
    parser.add_argument("--each", action="store_true", help="a row for each target instead")
    parser.add_argument("--against-paper", action="store_true", help="add a ratio of misfits")
    args = parser.parse_args()
    settings, targets = (
        material.changed(material.GUIDED, args.set),
        material.load_targets(args.targets),
    )
    groups = {f": {p.stem}": {p: s} for p, s in targets.items()} if args.each else {"": targets}
    material.row("corpus", *_COLUMNS, *["of the paper's"] * args.against_paper)
    ratios = []
    for folder in material.corpus_folders(args.corpora):
        corpus = material.load_corpus(folder, settings)
        for label, clips in groups.items():
            scores = mean_scores(clips, corpus, settings, args.seeds)
            if args.against_paper:
                paper = mean_scores(clips, material.load_corpus(folder), material.PAPER, args.seeds)
                ratios.append(scores["misfit"] / paper["misfit"])
            cells = [f"{scores[name]:.3f}" if name in scores else "" for name in _COLUMNS]
            material.row(folder.name + label, *cells, *(f"{ratio:.3f}" for ratio in ratios[-1:]))
    if ratios:
        material.row("geometric mean", *[""] * len(_COLUMNS), f"{geometric_mean(ratios):.3f}")


if __name__ == "__main__":
    main()
