"""The daemon on a dummy JACK server at 48 kHz: dropouts while it is played hard, and latency.

Every knob moves by OSC and a preset is swapped every 2 s. A second server runs `jack_thru` in the
same minutes, which shows how many xruns the machine gives by itself.
"""

import argparse
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.endurance import count_xruns, idle_server, sweep_knobs
from benchmarks.material import row
from concat_server import sounds
from concat_server.config.presets.folder import PresetFolder
from concat_server.corpus.cache import cache_folder
from concat_server.engine.parameters import PARAMETERS
from tests.support.daemon import Daemon, run
from tests.support.jack import JackServer, Probe
from tests.support.signals import delay_of, noise

RATE, SWAP_S = 48_000, 2.0


def endure(block: int, seconds: float, settings: list[str], options: list[str]) -> None:
    presets, loop = PresetFolder().names(), sounds.ensure("loop", cache_folder() / "sounds")
    run("prepare", *presets, "--rate", RATE, *settings).check_returncode()
    with (
        JackServer(RATE, block, patient=False) as ours,
        Daemon("--loop", loop, *options, *settings, server=ours) as daemon,
        ExitStack() as parts,
    ):
        idle_xruns = count_xruns(idle_server(ours, parts), parts)
        time.sleep(1)
        idle_xruns.clear()
        before = {name: daemon.ask(f"status/{name}") for name in ("dropouts", "xruns")}
        started, swaps, loads = time.monotonic(), 0, []
        while (elapsed_s := time.monotonic() - started) < seconds:
            sweep_knobs(daemon, elapsed_s)
            if elapsed_s > swaps * SWAP_S:
                assert daemon.ask("preset") == presets[swaps % len(presets)], "a swap was late"
                swaps += 1
                daemon.send("preset", swaps % len(presets))
                loads.append(daemon.ask("status/load"))
            time.sleep(0.02)
        faults = [daemon.ask(f"status/{name}") - count for name, count in before.items()]
        faults.append(len(idle_xruns))
    row("frames", "swaps", "dropouts", "xruns", "xruns of jack_thru", "mean load")
    row(block, swaps, *faults, f"{np.mean(loads):.1%}")


def time_latency(block: int, latency: str, options: list[str]) -> None:
    """The dry path's delay by correlation, and how long the grains take to answer a burst."""
    words = ("--no-connect", *options, "--set", f"latency={latency}", "mix=0")
    with (
        JackServer(RATE, block) as server,
        Daemon(*words, server=server) as daemon,
        Probe(server, noise(1, RATE)).patch() as probe,
    ):
        time.sleep(0.5)
        sent, heard, _ = probe.record(0.8)
        measured_ms = 1000 * delay_of(heard, sent) / RATE
        daemon.send("mix", 1)
        probe.sound = np.pad(noise(0.1, RATE), (0, RATE // 2 + 77))
        time.sleep(1)
        sent, heard, _ = probe.record(12)
        sounding = np.flatnonzero(sent)
        starts = sounding[1:][np.diff(sounding) > RATE // 4][:-1]
        # An answer is the first sample to reach a third of the burst's RMS.
        answers = [np.argmax(np.abs(heard[start:]) > 0.033) / RATE * 1000 for start in starts]
        row(
            "frames",
            "latency",
            "reported ms",
            "measured ms",
            "burst: median ms",
            "worst ms",
            "dropouts",
        )
        row(
            block, latency, f"{daemon.ask('status/latency_ms'):.2f}", f"{measured_ms:.2f}",
            f"{np.median(answers):.1f}", f"{max(answers):.1f}", daemon.ask("status/dropouts"),
        )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--block", type=int, default=512)
    parser.add_argument("--seconds", type=float, default=300, help="0 measures only the latency")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--headroom-ms")
    args = parser.parse_args()
    options = ["--headroom-ms", args.headroom_ms] if args.headroom_ms else []
    if args.seconds:
        endure(args.block, args.seconds, ["--set", *args.set] if args.set else [], options)
    else:
        for latency in PARAMETERS["latency"].choices:
            time_latency(args.block, str(latency), options)


if __name__ == "__main__":
    main()
