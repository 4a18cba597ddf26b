"""The memory that `render` takes for a long input against a short one, and what extras cost.

python -m benchmarks.render_memory [--minutes 50]

The preset has two layers. The extras are stems, cues, and three knobs that never rest. Each time is
the least of several runs that take turns, since the machine's speed wanders.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

from concat_server import sounds
from concat_server.corpus.cache_folders import cache_folder

MOST_GROWTH_MB, MOST_TIME = 40, 1.3
TIMED_S, ROUNDS = 600, 3
PRESET = "corpus: [{path: builtin:mallets, layer: a}, {path: builtin:strings, layer: b}]"
EXTRAS = ("--stems", "stems", "--cues", "cues.csv", "--automate", "moves.csv")
# Either side of their defaults, so that the search has as much to do as without them.
SWINGS = {"grain_length": (150, 250), "fit": (0.85, 0.95), "layer/a": (0.7, 1)}


def lay_out(folder: Path, seconds: float) -> None:
    loop, rate = soundfile.read(sounds.ensure("loop", cache_folder() / "sounds"), dtype="int16")
    with soundfile.SoundFile(folder / "in.wav", "w", rate, 2, "PCM_16") as file:
        while (left := round(seconds * rate) - file.frames) > 0:
            file.write(loop[:left])
    (folder / "two.yaml").write_text(PRESET)
    rows = (f"{s},{x},{ends[s % 2]}" for s in range(int(seconds) + 1) for x, ends in SWINGS.items())
    (folder / "moves.csv").write_text("\n".join(rows))


def run(folder: Path, *flags: str) -> tuple[float, float]:
    """Its seconds, and its peak in MB."""
    words = [sys.executable, "-m", "concat_server", "render", "in.wav", "out.wav", *flags]
    began_s = time.monotonic()
    process = subprocess.Popen([*words, "--preset", "two.yaml"], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.monotonic() - began_s
    if status or len({soundfile.info(folder / x).frames for x in ("in.wav", "out.wav")}) > 1:
        sys.exit("the render failed")
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=50)
    peaks_mb = []
    with tempfile.TemporaryDirectory() as name:
        for seconds in (1, 30, 60 * parser.parse_args().minutes):  # The first analyses, too.
            lay_out(folder := Path(name), seconds)
            peaks_mb.append(run(folder, *EXTRAS, "--grains", "grains.npz")[1])
        lay_out(folder, TIMED_S)
        times_s = [run(folder, *flags)[0] for flags in ((), EXTRAS) * ROUNDS]
    (_, short, long), ratio = peaks_mb, min(times_s[1::2]) / min(times_s[::2])
    figures = {"short_mb": short, "long_mb": long, "plain_s": min(times_s[::2]), "ratio": ratio}
    print(json.dumps({name: round(figure, 2) for name, figure in figures.items()}))
    sys.exit("it grew, or is slow" if long - short > MOST_GROWTH_MB or ratio > MOST_TIME else 0)


if __name__ == "__main__":
    main()
