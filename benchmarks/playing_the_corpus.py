"""One-shots and the grid by what comes out, and what they, the map and layers cost.

python -m benchmarks.playing_the_corpus CORPORA TARGETS KIT BEAT.wav [--other CHECKOUT]

CORPORA needs the folders bees, percussion and orchestra. BEAT.wav has a CSV of its hits beside it.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.material import GUIDED, load_clip, load_corpus, load_targets, parser, row
from benchmarks.measures import RATE
from concat_server.config.knobs import Knobs
from concat_server.corpus.rolling import Rolling
from concat_server.engine.corpus.corpus import Corpus, Source
from concat_server.offline.render import Renderer, render
from tests.support.signals import noise, note_changes, tone, write

PITCHES_HZ = (300, 500, 800, 1300, 2100)


def one_shots(kit: Corpus, beat: Path) -> None:
    lines = beat.with_suffix(".csv").read_text().split()
    hits_s = np.array(sorted({float(line.split(",")[0]) for line in lines}))
    row("latency", "hits", "shots", "share that fire once", "median ms after the hit")
    for latency in ("normal", "low"):
        result = render(
            load_clip(beat),
            kit,
            GUIDED.changed({"one_shot": 1, "latency": latency, "polyphony": 16}),
        )
        # A shot is known by where the corpus would have begun, had it played from there.
        starts, ahead = {}, latency == "low"
        for hop, grains in enumerate(result.grains):
            for position in grains["position"][grains["level"] > 0].tolist():
                starts.setdefault((hop + ahead) * result.hop - position, position)
        attacks = kit.attacks
        places = (
            kit.view.segments["first"][attacks["segment"]] * kit.analysis.hop + attacks["start"]
        )
        shots_s = (
            np.array([origin + places[places <= at].max() for origin, at in starts.items()]) / RATE
        )
        lags_s = shots_s - hits_s[:, None]
        is_answer = (lags_s > -0.02) & (lags_s < 0.04)
        once = (is_answer.sum(axis=1) == 1).mean()
        row(
            latency,
            len(hits_s),
            len(shots_s),
            f"{once:.2f}",
            f"{1000 * np.median(lags_s[is_answer]):.1f}",
        )


def grid() -> None:
    row("latency", "grain starts", "share within 2 ms", "median ms", "worst ms")
    with tempfile.TemporaryDirectory() as folder:
        for hz in PITCHES_HZ:
            write(Path(folder, f"{hz}.wav"), tone(hz, 3))
        corpus = load_corpus(Path(folder))
    for latency in ("normal", "low"):
        values = {"quantise": 0.5, "tempo": 133.0, "polyphony": 1, "grain_length": 60.0, "fit": 0.2}
        sound = render(
            noise(60)[:, None], corpus, GUIDED.changed({**values, "latency": latency})
        ).sound
        lines = note_changes(sound[:, 0], PITCHES_HZ) / (RATE * 30 / 133)
        errors_ms = np.abs(lines - lines.round()) * 30_000 / 133
        row(
            latency,
            len(lines),
            f"{(errors_ms < 2).mean():.2f}",
            f"{np.median(errors_ms):.1f}",
            f"{errors_ms.max():.1f}",
        )


def costs(minute: Corpus, hits: Corpus, hours: Corpus, sound: np.ndarray) -> None:
    """Each hop at its quickest in five runs alike, since the machine's speed wanders."""
    rolling, plain = Rolling("live", 30, minute.analysis), Knobs(GUIDED)
    in_use = plain.changed({"map_pull": 0.8, "mute/*a*.*": 1})
    cases: dict[str, tuple[list[Source], Knobs]] = {
        "a minute, plain": ([minute], plain),
        "percussion, plain": ([hits], plain),
        "two hours, plain": ([hours], plain),
        "a minute with the map": ([minute], in_use),
        "two hours with the map and mutes": ([hours], in_use),
        "a rolling layer with the map": ([rolling], in_use),
        "two plain layers": ([hours, minute], plain),
        "a minute and a rolling layer, with the map": ([minute, rolling], in_use),
        "percussion and a rolling layer, with the map and mutes": ([hits, rolling], in_use),
        "two hours and a rolling layer, with the map and mutes": ([hours, rolling], in_use),
    }
    least_ms: dict[str, np.ndarray] = {}
    for name, (layers, knobs) in [*cases.items()] * 5:
        renderer = Renderer.of({str(n): layer for n, layer in enumerate(layers)}, knobs, 1)
        for _ in renderer.pieces([sound]):
            pass
        least_ms[name] = np.minimum(least_ms.get(name, np.inf), renderer.hop_ms)
    row("a hop of", "mean ms", "over a plain minute", "99th percentile ms")
    for name, hops_ms in least_ms.items():
        ratio = hops_ms.mean() / least_ms["a minute, plain"].mean()
        row(name, f"{hops_ms.mean():.3f}", f"{ratio:.2f}", f"{np.percentile(hops_ms, 99):.3f}")


def analysis(folders: list[Path], other: Path) -> None:
    row("first analysis of", "other (s)", "this (s)", "ratio")
    for folder in folders:
        times_s = []
        for checkout in (other, Path(__file__).parents[1]) * 2:
            with tempfile.TemporaryDirectory() as cache:
                words = [
                    sys.executable,
                    "-m",
                    "concat_server",
                    "prepare",
                    folder.absolute(),
                    "--rate",
                    "48000",
                ]
                began_s, env = time.monotonic(), {**os.environ, "XDG_CACHE_HOME": cache}
                subprocess.run(words, cwd=checkout, env=env, check=True, capture_output=True)
                times_s.append(time.monotonic() - began_s)
        before_s, now_s = min(times_s[::2]), min(times_s[1::2])
        row(folder.name, f"{before_s:.1f}", f"{now_s:.1f}", f"{now_s / before_s:.2f}")


def main() -> None:
    made = parser(__doc__)
    made.add_argument("kit", type=Path)
    made.add_argument("beat", type=Path)
    made.add_argument("--other", type=Path, help="a checkout to time the first analysis against")
    args = made.parse_args()
    folders = [args.corpora / name for name in ("bees", "percussion", "orchestra")]
    (bees, percussion, orchestra), targets = map(load_corpus, folders), load_targets(args.targets)
    one_shots(load_corpus(args.kit), args.beat)
    grid()
    costs(bees, percussion, orchestra, np.concatenate([*targets.values()]))
    if args.other:
        analysis(folders, args.other)


if __name__ == "__main__":
    main()
