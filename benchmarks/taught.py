"""Taught hits and strokes on real recordings: which go to the right answer, and which fire."""

import argparse
import itertools
import re
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import material
from benchmarks.measures import RATE
from concat_server.config.knobs import Knobs
from concat_server.config.presets.answers import Answer, Example
from concat_server.engine.parameters import Settings
from concat_server.offline.render import Renderer

Hits = Sequence[np.ndarray]
_BLIPS_HZ = (500, 1500, 4000)
_STRENGTH = re.compile(r"[-_ ]?(\d+|Soft|Softest|Med|Hard|Hardest)$")
_KINDS = ("^bd|kick", "^sn$|snare$|^sd", "^hh$|closed")
_RINGING = "(ride|^rd|open|floor|tomlow|crash|splash)(?!.*flink)"  # Those hold several strokes.
# Seconds between strokes, and their strengths.
_PATTERNS = {
    "even": (0.25, [1.0] * 8),
    "uneven": (0.2, [1, 0.6, 0.8, 0.5, 1, 0.7, 0.5, 0.9]),
    "roll": (0.075, [1, 0.8] * 4),
    "ghost notes": (0.14, [1, 0.25, 0.25, 0.25] * 2),
}


def laid(hits: Hits, step_s: float) -> np.ndarray:
    """The first is a step in, and each rings on under the next."""
    step = round(step_s * RATE)
    sound = np.zeros((len(hits) + 1) * step + max(map(len, hits)), np.float32)
    for number, hit in enumerate(hits, 1):
        sound[number * step :][: len(hit)] += hit
    return sound


def answered(sound: np.ndarray, examples: Sequence[Hits], settings: Settings) -> np.ndarray:
    """By blips of three pitches, each taught by one set of `examples`."""
    time, answers = np.arange(RATE // 50) / RATE, []
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "blips")).mkdir()
        for hz in _BLIPS_HZ:
            blip = np.sin(2 * np.pi * hz * time) * np.exp(-time / 0.004)
            soundfile.write(folder / f"{hz}.wav", blip, RATE, "FLOAT")
        for hz, hits in zip(_BLIPS_HZ, examples, strict=False):
            soundfile.write(path := Path(name, f"{hz}.wav"), laid(hits, 0.7), RATE, "FLOAT")
            answers.append(Answer(str(hz), (Example.of(path),)))
        knobs = Knobs(settings.changed({"one_shot": 1}))
        layers = {"main": material.load_corpus(folder, settings)}
        renderer = Renderer.of(layers, knobs, 1, answers=tuple(answers))
    return np.concatenate([piece for piece, _ in renderer.pieces([sound[:, None]])])[:, 0, 0]


def share_right(examples: Sequence[Hits], new: Sequence[Hits], settings: Settings) -> float:
    """The new hits come in a random order, 0.3 s apart. The loudest answer to each counts."""
    played = [(kind, hit) for kind, hits in enumerate(new) for hit in hits]
    kinds, hits = zip(
        *(played[n] for n in np.random.default_rng(0).permutation(len(played))), strict=True
    )
    heard, step = answered(laid(hits, 0.3), examples, settings), round(0.3 * RATE)
    pieces = heard[step - RATE // 50 :][: len(hits) * step].reshape(-1, step)
    waves = np.exp(2j * np.pi * np.outer(np.arange(step), _BLIPS_HZ) / RATE)
    sizes = np.abs(pieces @ waves)
    return float(np.mean((sizes.argmax(axis=1) == kinds) & (sizes.max(axis=1) > 0)))


def strokes(hits: Hits, step_s: float, settings: Settings) -> tuple[float, int]:
    """The share that fire within 30 ms, and the shots that answer none."""
    sounding = np.flatnonzero(np.abs(answered(laid(hits, step_s), [], settings)) > 1e-4)
    fired_s = sounding[np.diff(sounding, prepend=-RATE) > RATE // 100] / RATE
    is_near = np.abs(fired_s[:, None] - step_s * np.arange(1, len(hits) + 1)) < 0.03
    return float(is_near.any(axis=0).mean()), int((~is_near.any(axis=1)).sum())


def drums_of(kit: Path) -> dict[str, Hits]:
    """Those with four strengths or more, softest first, each trimmed and with a peak of 1."""
    drums = defaultdict(list)
    for path in sorted(path for path in kit.iterdir() if path.suffix in (".wav", ".flac")):
        drums[_STRENGTH.sub("", path.stem)].append(material.load_clip(path)[: 3 * RATE, 0])

    def trimmed(hit: np.ndarray) -> np.ndarray:
        hit = hit[max(np.argmax(np.abs(hit) > 0.05 * np.abs(hit).max()) - 16, 0) :]
        return hit / np.abs(hit).max() * np.linspace(3, 0, len(hit), dtype=np.float32).clip(max=1)

    return {
        name: [*map(trimmed, sorted(hits, key=lambda hit: np.abs(hit).max()))]
        for name, hits in drums.items()
        if len(hits) >= 4
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kits", type=Path, nargs="+", help="folders of drums, as Hydrogen has them")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    args = parser.parse_args()
    settings, kits = material.changed(material.GUIDED, args.set), [*map(drums_of, args.kits)]

    def called(kit: dict[str, Hits], pattern: str) -> list[Hits]:
        return [hits for name, hits in kit.items() if re.search(pattern, name, re.IGNORECASE)]

    for path, kit in zip(args.kits, kits, strict=True):
        rights = []
        for trio in itertools.product(*(called(kit, kind) for kind in _KINDS)):
            examples = [[0.3 * hit for hit in hits[-4:-1]] for hits in trio]
            new = [
                [x * g for x in (*hits[:-4], hits[-1]) for g in (0.15, 0.3, 0.6)] for hits in trio
            ]
            rights.append(share_right(examples, new, settings))
        material.row(f"taught, {path.name}", f"{np.mean(rights):.3f}" if rights else "no kit")
    for kind, pattern in (
        ("kicks, snares and closed hats", "|".join(_KINDS)),
        ("ringing", _RINGING),
    ):
        drums = [hits for kit in kits for hits in called(kit, pattern)]
        for name, (step_s, strengths) in _PATTERNS.items():
            runs = [
                [0.3 * x * hits[round(x * (len(hits) - 1))] for x in strengths] for hits in drums
            ]
            fired, false = np.array([strokes(run, step_s, settings) for run in runs]).T
            material.row(
                f"{kind}, {name}",
                f"{fired.mean():.2f}",
                f"{false.sum():g} false in {8 * len(runs)}",
            )


if __name__ == "__main__":
    main()
