"""Times a first start, with nothing compiled, against another checkout's in the same run.

python -m benchmarks.first_start OTHER_CHECKOUT [--runs 2]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.jack import JackServer
from tests.support.ports import free_port
from tests.support.signals import scale, write

MOST_RATIO = 1.0


def start_times_s(checkout: Path, server: JackServer) -> list[float]:
    """From the command to `Ready.`, the first time and the second."""
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, **server.env, "NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        words = [sys.executable, "-m", "concat_server", "serve", "--osc-port", str(free_port())]
        words += ["--corpus", str(write(Path(folder, "scale.wav"), scale())), "--seconds"]
        for seconds in ("20", "0"):  # Long enough, at first, for what compiles while it plays.
            began_s, output = time.monotonic(), subprocess.PIPE
            with subprocess.Popen(
                [*words, seconds], cwd=checkout, env=env, stdout=output
            ) as daemon:
                next(line for line in daemon.stdout if line.startswith(b"Ready."))
                times_s.append(time.monotonic() - began_s)
                daemon.stdout.read()
    return times_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--runs", type=int, default=2)
    args, here = parser.parse_args(), Path(__file__).parents[1]
    with JackServer() as server:
        runs = [[start_times_s(c, server) for c in (args.other, here)] for _ in range(args.runs)]
    figures = {
        f"{name}_{start}_s": round(statistics.mean(run[side][number] for run in runs), 2)
        for side, name in enumerate(("other", "this"))
        for number, start in enumerate(("first", "second"))
    }
    figures["ratio"] = round(figures["this_first_s"] / figures["other_first_s"], 3)
    print(json.dumps(figures))
    sys.exit(f"over {MOST_RATIO} of the other's time" if figures["ratio"] > MOST_RATIO else 0)


if __name__ == "__main__":
    main()
