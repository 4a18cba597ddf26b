"""The paper's studies, for both searches, as plots: fit, grain length, and pitch by octave."""

import functools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import material, measures
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.parameters import Settings, Value
from concat_server.offline.driedger import ITERATIONS, memory_bytes, render_driedger
from concat_server.offline.render import render

SEARCHES = {"paper": material.PAPER, "guided": material.GUIDED}
PARTICLES = {"paper": (100, 1000, 10_000), "guided": (4, 10, 100)}
Targets = dict[Path, np.ndarray]
_DRIEDGER_BYTES = 500e6  # Beyond this it takes minutes a clip; the paper skips such corpora too.


def score(corpus: Corpus, targets: Targets, settings: Settings, method=render) -> np.ndarray:  # noqa: ANN001
    """Mean misfit and mean grain length."""
    results = [(sound, method(sound, corpus, settings)) for sound in targets.values()]
    scores = [(measures.misfit(s[:, 0], r.sound[:, 0]), measures.grain_ms(r)) for s, r in results]
    return np.mean(scores, axis=0)


def panels(count: int, ylabel: str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(3.2 * count + 0.6, 3.4), layout="constrained")
    axes = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    axes[0].set_ylabel(ylabel)
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def fit_study(corpora: dict[str, Corpus], targets: Targets) -> Figure:
    figure, shared = panels(len(corpora), "Misfit, against the paper's P=100, p=5")
    for axes, (name, corpus) in zip(shared, corpora.items(), strict=True):
        scored = functools.cache(functools.partial(score, corpus, targets))
        unit = scored(material.PAPER.changed({"particles": 100}))[0]
        for colour, (search, settings) in enumerate(SEARCHES.items()):
            for voices, style in ((5, "o-"), (10, "s--")):
                varied = [{"particles": count, "polyphony": voices} for count in PARTICLES[search]]
                ratios = [scored(settings.changed(change))[0] / unit for change in varied]
                label = f"{search}, p={voices}"
                axes.plot(PARTICLES[search], ratios, style, color=f"C{colour}", label=label)
        if memory_bytes(corpus, max(map(len, targets.values()))) < _DRIEDGER_BYTES:
            settings = material.PAPER.changed({"iterations": ITERATIONS})
            ratio = score(corpus, targets, settings, render_driedger)[0] / unit
            axes.axhline(ratio, color="C2", linestyle=":", label="Driedger, p=5")
        axes.set(title=f"{name} ({corpus.seconds / 60:.0f} min)", xlabel="Particles", xscale="log")
    shared[0].legend(fontsize="small")
    return figure


def grain_study(corpora: dict[str, Corpus], targets: Targets) -> Figure:
    figure, shared = panels(2, "Mean grain length (ms)")
    sweeps = {"stay": ("p_d", (0.5, 0.9, 0.95, 0.98)), "temperature": ("τ", (1.0, 10.0, 50.0))}
    for axes, (knob, (symbol, values)) in zip(shared, sweeps.items(), strict=True):
        for colour, (name, corpus) in enumerate(corpora.items()):
            for search, style in zip(SEARCHES, ("o--", "o-"), strict=True):
                usual = SEARCHES[search].changed({"stay": 0.95, "temperature": 10.0})
                lengths = [score(corpus, targets, usual.changed({knob: v}))[1] for v in values]
                axes.plot(values, lengths, style, color=f"C{colour}", label=f"{search}, {name}")
        axes.set(xlabel=symbol, xscale="logit" if knob == "stay" else "log", yscale="log")
        axes.set_xticks(values, map(str, values))
        axes.set_xticks([], minor=True)
    figure.set_figwidth(10)
    figure.legend(*shared[0].get_legend_handles_labels(), loc="outside right", fontsize="small")
    return figure


def pitch_study(folders: list[Path], targets: Targets) -> Figure:
    figure, shared = panels(len(folders), "Frames within 50 cents")
    extended: dict[str, Value] = {"transpose": 12.0, "features": "bass"}
    ways = {**SEARCHES, "guided, transpose 12, bass": material.GUIDED.changed(extended)}
    melodies = {path: notes for path in targets if (notes := material.notes_of(path)) is not None}
    for axes, folder in zip(shared, folders, strict=True):
        for label, settings in ways.items():
            corpus = material.load_corpus(folder, settings)
            heard = {path: render(targets[path], corpus, settings).sound[:, 0] for path in melodies}
            found = [measures.pitch_errors(heard[path], notes) for path, notes in melodies.items()]
            notes, errors = np.concatenate(found, axis=1)
            octaves = np.unique(notes // 12 - 1)
            right = [np.mean(np.abs(errors[notes // 12 - 1 == octave]) < 0.5) for octave in octaves]
            axes.plot([f"C{octave:.0f}" for octave in octaves], right, "o-", label=label)
        axes.set(title=folder.name, xlabel="Octave", ylim=(0, 1.02))
    figure.legend(*shared[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    parser = material.parser(__doc__)
    parser.add_argument("--melodies", type=Path, help="more clips, for the pitch study alone")
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    args = parser.parse_args()
    folders, targets = material.corpus_folders(args.corpora), material.load_targets(args.targets)
    corpora = {folder.name: material.load_corpus(folder) for folder in folders}
    melodies = targets | (material.load_targets(args.melodies) if args.melodies else {})
    args.out.mkdir(parents=True, exist_ok=True)
    if any(material.notes_of(path) is not None for path in melodies):
        pitch_study(folders, melodies).savefig(args.out / "study-pitch.png", dpi=80)
    else:
        print("No clip has a CSV of its notes, so there is no pitch study.")
    grain_study(corpora, targets).savefig(args.out / "study-grains.png", dpi=80)
    fit_study(corpora, targets).savefig(args.out / "study-fit.png", dpi=80)


if __name__ == "__main__":
    main()
