"""Misfit, attack, pitch and grain length on each corpus: the mean over targets and seeds."""

from collections import defaultdict

import numpy as np

from benchmarks import material, measures
from concat_server.engine.parameters import parameter
from concat_server.offline.render import render


def main() -> None:
    parser = material.parser(__doc__)
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--each", action="store_true", help="a row for each target as well")
    args = parser.parse_args()
    pairs = (setting.split("=") for setting in args.set)
    settings = material.GUIDED.changed({name: parameter(name).parse(text) for name, text in pairs})
    targets, columns = material.load_targets(args.targets), ("misfit", "attack", "pitch", "grain")
    material.row("corpus", *columns)
    for folder in material.corpus_folders(args.corpora):
        corpus = material.load_corpus(folder, settings)
        scores: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for path, sound in targets.items():
            for seed in range(args.seeds):
                result = render(sound, corpus, settings, seed=seed)
                heard = result.sound[:, 0]
                found = {
                    "misfit": measures.misfit(sound[:, 0], heard),
                    "attack": measures.attack(sound[:, 0], heard),
                    "grain": measures.grain_ms(result),
                }
                if (notes := material.notes_of(path)) is not None:
                    found["pitch"] = np.mean(np.abs(measures.pitch_errors(heard, notes)[1]) < 0.5)
                for label in (folder.name, *[f"{folder.name}: {path.stem}"] * args.each):
                    for name, value in found.items():
                        scores[label][name].append(value)
        for label, lists in scores.items():
            material.row(label, *(f"{np.mean(lists[c]):.3f}" if lists[c] else "" for c in columns))


if __name__ == "__main__":
    main()
