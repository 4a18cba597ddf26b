"""The cost of a whole hop, as a ratio to plain NumPy weighing the paper's 1,000 particles once.

The yardstick is timed before and after every render, since a shared machine's speed wanders.
"""

import runpy
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import material
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.parameters import Settings, Value
from concat_server.offline.render import render

_DEARER: dict[str, dict[str, Value]] = {
    "transpose 12": {"transpose": 12.0},
    "four controls": {"match_eq": 1.0, "grain_pitch": 7.0, "pan_follow": 1.0, "spread": 1.0},
    "release and reach": {"release": 4000.0, "reach": 1.0},
    "latency low": {"latency": "low"},
}


def numpy_hop_ms(repeats: int) -> float:
    """Ten updates and a loss for 1,000 particles of five voices and 371 bins, in float32."""
    random, times_ms = np.random.default_rng(0), []
    rows = random.random((14_000, 371), np.float32) + np.float32(0.01)
    for wanted in rows[:repeats]:
        started = time.perf_counter()
        basis = rows[random.integers(len(rows), size=(1000, 5))]
        sums, h = basis.sum(-1), np.ones((1000, 5), np.float32)
        for update in range(11):
            made = np.einsum("nk,nkm->nm", h, basis)
            if update < 10:
                h *= np.einsum("nkm,nm->nk", basis, wanted / made) / sums
        np.mean(wanted * np.log(wanted / made) + made - wanted, axis=1)
        times_ms.append(1000 * (time.perf_counter() - started))
    return float(np.median(times_ms))


def measure(
    label: str,
    corpus: Corpus,
    settings: Settings,
    sounds: list[np.ndarray],
    yardstick: Callable[[int], float],
) -> None:
    rulers, hops = [yardstick(10)], []
    for sound in sounds:
        hops.append(render(sound, corpus, settings).hop_ms)
        rulers.append(yardstick(10))
    times, ruler = np.concatenate(hops), np.mean(rulers)
    material.row(
        label, f"{times.mean():.3f}", f"{np.percentile(times, 99) / times.mean():.1f}",
        f"{ruler:.1f}", f"{ruler / times.mean():.1f}",
    )  # fmt: skip


def plain_hops(corpus: Corpus, sounds: list[np.ndarray]) -> np.ndarray:
    """What each of `_DEARER` costs, against a default hop on the same sound a moment before."""
    cases = [material.GUIDED.changed(changes) for changes in ({}, *_DEARER.values())]
    costs = np.mean(
        [[render(sound, corpus, case).cpu_per_audio_second for case in cases] for sound in sounds],
        axis=0,
    )
    return costs[1:] / costs[0]


def main() -> None:
    parser = material.parser(__doc__.splitlines()[0])
    parser.add_argument("--yardstick", type=Path, help="another one: a file with hop_ms(repeats)")
    parser.add_argument("--polyphony", action="store_true", help="also each number of voices")
    args = parser.parse_args()
    yardstick = runpy.run_path(str(args.yardstick))["hop_ms"] if args.yardstick else numpy_hop_ms
    sounds = list(material.load_targets(args.targets).values())
    corpora = {f.name: material.load_corpus(f) for f in material.corpus_folders(args.corpora)}
    searches = {"paper": material.PAPER, "guided": material.GUIDED}
    material.row("case", "mean ms", "p99 / mean", "NumPy ms", "times faster")
    for search, settings in searches.items():
        for name, corpus in corpora.items():
            label = f"{search}, {name} ({corpus.seconds / 60:.0f} min)"
            measure(label, corpus, settings, sounds, yardstick)
    longest = max(corpora.values(), key=lambda corpus: corpus.seconds)
    material.row("corpus", *(f"{label}, in plain hops" for label in _DEARER))
    for name, corpus in corpora.items():
        material.row(name, *(f"{ratio:.2f}" for ratio in plain_hops(corpus, sounds)))
    excerpts = [np.concatenate([sound[: len(sound) // len(sounds)] for sound in sounds])]
    for search, settings in searches.items():
        for voices in range(1, 17 if args.polyphony else 1):
            varied = settings.changed({"polyphony": voices})
            measure(f"{search}, polyphony {voices}", longest, varied, excerpts, yardstick)


if __name__ == "__main__":
    main()
