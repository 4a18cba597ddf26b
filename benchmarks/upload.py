"""Uploads 500 MB of sound while the daemon plays at 256 frames, with a listener that reads nothing.

python -m benchmarks.upload [--mb 500]
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.endurance import count_xruns, idle_server
from concat_server import sounds
from concat_server.corpus.cache_folders import cache_folder
from tests.support.backstage import END, FORM, begin, head_of, post
from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.processes import resident_mb

MOST_GROWTH_MB = 50


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mb", type=float, default=500)
    sound = (loop := sounds.ensure("loop", cache_folder() / "sounds")).read_bytes()
    heads = [head_of(f"{n}.wav") for n in range(-int(-1e6 * parser.parse_args().mb // len(sound)))]
    length = sum(len(head) + len(sound) + 2 for head in heads) + len(END)
    sent_s = []

    def body() -> Iterator[bytes]:
        for head in heads:
            yield from (head, sound, b"\r\n")
        yield END
        sent_s.append(time.monotonic())

    with ExitStack() as parts:
        folder = parts.enter_context(tempfile.TemporaryDirectory())
        (presets := Path(folder, "presets")).mkdir()
        server = parts.enter_context(JackServer(block=256, patient=False))
        env = {"XDG_CACHE_HOME": folder}
        daemon = parts.enter_context(
            Daemon("--presets", presets, "--loop", loop, server=server, env=env)
        )
        parts.enter_context(closing(begin(daemon.http_port, "listen")))
        xruns = [count_xruns(one, parts) for one in (server, idle_server(server, parts))]
        time.sleep(2)
        sizes_mb, dropouts = [resident_mb(daemon.process.pid)], daemon.ask("status/dropouts")
        headers, began_s = FORM | {"Content-Length": str(length)}, time.monotonic()
        pool = parts.enter_context(ThreadPoolExecutor(1))
        answer = pool.submit(post, daemon.http_port, "upload?name=big", body(), headers)
        while not answer.done():
            sizes_mb.append(resident_mb(daemon.process.pid))
            time.sleep(0.05)
        figures = {
            "answer": answer.result(), "mb": round(length / 1e6), "files": len(heads),
            "sending_s": round(sent_s[0] - began_s, 1),
            "sounding_s": round(time.monotonic() - began_s, 1),
            "growth_mb": round(max(sizes_mb) - sizes_mb[0], 1),
            "dropouts": daemon.ask("status/dropouts") - dropouts,
            "xruns": len(xruns[0]), "xruns_doing_nothing": len(xruns[1]),
        }  # fmt: skip
    print(json.dumps(figures))
    is_well = figures["answer"][0] == 200 and not figures["dropouts"]
    sys.exit(0 if is_well and figures["growth_mb"] < MOST_GROWTH_MB else "it did not go well")


if __name__ == "__main__":
    main()
