"""Plays for a long time with knobs turning, presets swapping and a busy process competing.

    python -m benchmarks.soak [--minutes 30] [--block 256] [--rolling | --band] [--set latency=low]

A second jackd runs `jack_thru` in the same minutes, to show the xruns that are the machine's own.
Each server's xruns are counted by a client that has no process callback. Memory is the mean
resident size of both processes in the last fifth of the run against the second. Each run of
dropouts is listed with the longest time that the host took a core away just before. Linux only.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from benchmarks.endurance import count_xruns, idle_server, sweep_knobs
from benchmarks.stalls import Witnesses
from concat_server.config.presets.folder import PresetFolder
from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.processes import resident_mb, stop
from tests.support.waiting import until

FLAT, SWAP_S, TURN_S, LOOK_S = 0.02, 5.0, 0.02, 0.2
ROLLING = {
    "alone": "corpus: {rolling: 30 s}",
    "beside": "corpus: [builtin:mallets, {rolling: 30 s}]\nparams: {map_pull: 0.7, drone: 0.3}",
    "long": "corpus: [builtin:mallets, {rolling: 120 s}]",
    "struck": "corpus: {rolling: 10 s}\nparams: {one_shot: 1, quantise: 0.25}",
}
PLAYERS = {"a": "mallets", "b": "strings", "c": "drums", "d": "voices"}


class Dropouts(NamedTuple):
    after_s: float
    before_s: float
    blocks: int


def band() -> tuple[dict[str, str], str]:
    """Presets of four layers, each with an input and an output of its own, and their rig file."""
    corpus = [{"path": f"builtin:{sound}", "layer": name} for name, sound in PLAYERS.items()]
    routes = {name: {"input": name, "output": name} for name in PLAYERS}
    drummer = routes | {"c": routes["c"] | {"params": {"one_shot": 1, "latency": "low"}}}
    presets = {
        "four": {"corpus": corpus, "layers": routes},
        "drummer": {"corpus": corpus, "layers": drummer},
        "tails": {"corpus": corpus, "layers": routes, "params": {"release": 2000, "reach": 0.5}},
    }
    inputs = {name: [number + 1] for number, name in enumerate(PLAYERS)}
    outputs = {name: [2 * number + 1, 2 * number + 2] for number, name in enumerate(PLAYERS)}
    rig = {"audio": {"inputs": inputs, "outputs": outputs}}
    return {name: json.dumps(preset) for name, preset in presets.items()}, json.dumps(rig)


def play(daemon: Daemon, presets: list[str], seconds: float) -> tuple[dict, list[Dropouts]]:
    pids, began_s = [daemon.process.pid, *daemon.spawned()], time.monotonic()
    sizes_mb: list[float] = []
    efforts, dropped, swaps = [], [], 0
    counted, looked_s = daemon.ask("status/dropouts"), began_s
    while looked_s < began_s + seconds:
        now_s = time.monotonic() - began_s
        sweep_knobs(daemon, now_s)
        if swaps * SWAP_S < now_s < seconds:
            daemon.send("preset", presets[(swaps := swaps + 1) % len(presets)])
        if now_s > len(sizes_mb):
            if daemon.ask("status/recoveries"):
                sys.exit(f"the sound stopped:\n{daemon.log}")
            sizes_mb.append(sum(map(resident_mb, pids)))
            efforts.append(daemon.ask("status/effort"))
        if (asked_s := time.monotonic()) > looked_s + LOOK_S:
            if more := daemon.ask("status/dropouts") - counted:
                dropped.append(Dropouts(looked_s - LOOK_S, time.monotonic(), more))
            counted, looked_s = counted + more, asked_s
        time.sleep(TURN_S)
    # Presets differ in size, so whole rounds of them are compared.
    fifth, round_s = max(len(sizes_mb) // 5, 1), round(SWAP_S * len(presets))
    span = fifth // round_s * round_s or fifth
    figures = {
        "swaps": swaps,
        "dropouts": sum(run.blocks for run in dropped),
        "effort_mean": statistics.mean(efforts),
        "effort_least": min(efforts),
        "early_mb": statistics.mean(sizes_mb[fifth : fifth + span]),
        "late_mb": statistics.mean(sizes_mb[-span:]),
    }
    return figures, dropped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--block", type=int, default=256)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--rolling", action="store_true", help="on presets with a rolling layer")
    kind.add_argument("--band", action="store_true", help="on four layers, inputs and outputs")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    args, presets = parser.parse_args(), PresetFolder(None, ()).names()
    with ExitStack() as parts:
        words = ["--set", *args.set] if args.set else []
        if args.rolling or args.band:
            folder = Path(parts.enter_context(tempfile.TemporaryDirectory()))
            texts, rig = band() if args.band else (ROLLING, "{}")
            (folder / "presets").mkdir()
            for name in (presets := [*texts]):
                (folder / f"presets/{name}.yaml").write_text(texts[name])
            (folder / "rig.yaml").write_text(rig)
            words += ["--presets", folder / "presets", "--config", folder / "rig.yaml"]
        ours = parts.enter_context(JackServer(block=args.block, patient=False, channels=8))
        daemon = parts.enter_context(
            Daemon(*words, "--preset", presets[0], server=ours, command="demo")
        )
        for name in presets:  # Into the cache, as before a gig.
            daemon.send("preset", name)
            until(lambda: not daemon.ask("status/loading"), name)
        parts.callback(stop, subprocess.Popen([sys.executable, "-c", "while True: pass"]))
        xruns = [count_xruns(server, parts) for server in (ours, idle_server(ours, parts))]
        coasted, witnesses = daemon.ask("status/coasted"), Witnesses(parts)
        figures, dropped = play(daemon, presets, max(60 * args.minutes, 2))
        stalls = witnesses.stalls()
        figures["coasted"] = daemon.ask("status/coasted") - coasted
        figures |= {"xruns": len(xruns[0]), "xruns_doing_nothing": len(xruns[1])}
        figures |= {name: daemon.ask(f"status/{name}") for name in ("real_time", "memory_locked")}
    figures["longest_stall_ms"] = round(1000 * max((s for _, s in stalls), default=0))
    for first_s, last_s, count in dropped:
        lengths_s = [lost_s for end_s, lost_s in stalls if first_s < end_s < last_s]
        print(f"{count} dropouts, at a stall of {1000 * max(lengths_s, default=0):.0f} ms")
    growth = figures["late_mb"] / figures["early_mb"] - 1
    print(json.dumps({**vars(args), **figures, "memory_growth": growth}, indent=2))
    sys.exit("there were dropouts, or memory grew" if figures["dropouts"] or growth > FLAT else 0)


if __name__ == "__main__":
    main()
