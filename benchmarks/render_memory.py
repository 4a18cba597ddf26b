"""The memory that `render` takes for a long input, against a short one in the same run.

python -m benchmarks.render_memory [--minutes 50]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile

from concat_server import sounds
from concat_server.corpus.cache_folders import cache_folder

MOST_GROWTH_MB = 40


def peak_mb(folder: Path, seconds: float) -> float:
    loop, rate = soundfile.read(sounds.ensure("loop", cache_folder() / "sounds"), dtype="int16")
    with soundfile.SoundFile(folder / "in.wav", "w", rate, 2, "PCM_16") as file:
        while (left := round(seconds * rate) - file.frames) > 0:
            file.write(loop[:left])
    words = ["render", "in.wav", "out.wav", "--preset", "mallets", "--grains", "grains.npz"]
    process = subprocess.Popen([sys.executable, "-m", "concat_server", *words], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    if status or soundfile.info(folder / "out.wav").frames != round(seconds * rate):
        sys.exit("the render failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=50)
    with tempfile.TemporaryDirectory() as folder:
        # The first also analyses and compiles.
        _, short, long = (
            peak_mb(Path(folder), s) for s in (1, 30, 60 * parser.parse_args().minutes)
        )
    print(json.dumps({"short_mb": round(short, 1), "long_mb": round(long, 1)}))
    sys.exit(f"it grew by over {MOST_GROWTH_MB} MB" if long - short > MOST_GROWTH_MB else 0)


if __name__ == "__main__":
    main()
