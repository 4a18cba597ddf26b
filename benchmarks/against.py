"""The cost of a second of sound, here and in another checkout, by block size.

    python -m benchmarks.against OTHER_CHECKOUT CORPUS CLIP [--set latency=low]

The two take turns in processes of their own. Each stretch of the clip counts at its quickest in
several like runs, since the machine's speed wanders.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.material import row

BLOCKS, ROUNDS = (64, 256, 1024), 3

# It uses only what every release has.
_TIMER = """
import json, pathlib, sys, time
import numpy as np
from concat_server.corpus.audio_files import as_stereo, read_audio
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings, parameter
from tests.support.signals import corpus_of

corpus, clip, block, *words = sys.argv[1:]
settings = Settings().changed({n: parameter(n).parse(v) for n, v in (w.split("=") for w in words)})
sound, rate = read_audio(pathlib.Path(clip))
sound, corpus = as_stereo(sound)[: len(sound) // 8192 * 8192], corpus_of(corpus, settings, rate)
times_s, out = {}, np.empty_like(sound)
for block in [*json.loads(block)] * 4:
    process, own = Engine(corpus, settings).process, []
    for pair in zip(sound.reshape(-1, block, 2), out.reshape(-1, block, 2)):
        began_s = time.perf_counter()
        process(*pair)
        own.append(time.perf_counter() - began_s)
    times_s[block] = np.minimum(times_s.get(block, np.inf), own)
print(json.dumps([len(sound) / rate, *(times.tolist() for times in times_s.values())]))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("other", "corpus", "clip"):
        parser.add_argument(name, type=lambda path: Path(path).absolute())
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    args, least_s = parser.parse_args(), {}
    checkouts = {"other": args.other, "this": Path(__file__).parents[1]}
    words = [sys.executable, "-c", _TIMER, args.corpus, args.clip, json.dumps(BLOCKS), *args.set]
    for name in [*checkouts] * ROUNDS:
        env = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        seconds, *runs = json.loads(subprocess.check_output(words, cwd=checkouts[name], env=env))
        for block, times_s in zip(BLOCKS, runs, strict=True):
            least_s[name, block] = np.minimum(least_s.get((name, block), np.inf), times_s)
    row("frames", "other: ms a second", "this", "times as fast", "worst block: other, ms", "this")
    for block in BLOCKS:
        other, this = (1000 * least_s[name, block] for name in checkouts)
        costs = other.sum() / seconds, this.sum() / seconds, other.sum() / this.sum()
        row(block, *(f"{figure:.3f}" for figure in (*costs, other.max(), this.max())))
    ratios = (
        least_s[name, BLOCKS[0]].sum() / least_s[name, BLOCKS[-1]].sum() for name in checkouts
    )
    row(f"{BLOCKS[0]} over {BLOCKS[-1]}", *(f"{ratio:.3f}" for ratio in ratios))


if __name__ == "__main__":
    main()
