"""`concat-server doctor`."""

import argparse
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from concat_server.cli import diagnosis
from concat_server.cli.checking import checked_rig
from concat_server.cli.diagnosis import Finding, Findings
from concat_server.config.rig.rig import Rig

_CHECKS: dict[str, Callable[[Rig], Findings]] = {
    "libraries": diagnosis.libraries,
    "cache": diagnosis.cache,
    "presets": diagnosis.presets,
    "JACK": diagnosis.jack,
    "devices": diagnosis.devices,
    "MIDI": diagnosis.midi,
    "ports": diagnosis.ports,
    "priority": diagnosis.priority,
    "processor": diagnosis.processor,
    "speed": diagnosis.engine,
}


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="RIG.yaml", help="check this rig's devices, ports, presets")
    add("--quick", action="store_true", help="leave out the speed, which compiles on a first run")
    parser.epilog = "It makes no sound. It exits with 1 if it finds a problem."


def run(args: argparse.Namespace) -> int:
    rig = checked_rig(args.config) if args.config else Rig()
    counts: Counter[str] = Counter()
    for topic, check in _CHECKS.items():
        if topic == "speed" and args.quick:
            continue
        for finding in _guarded(check, rig):
            counts[finding.verdict] += 1
            print(f"{finding.verdict:8} {topic:10} {finding.text}", flush=True)
            if finding.remedy:
                print(f"{'':19} remedy: {finding.remedy}", flush=True)
    print(f"Problems: {counts['problem']}. Warnings: {counts['warning']}.")
    return int(bool(counts["problem"]))


def _guarded(check: Callable[[Rig], Findings], rig: Rig) -> Findings:
    """On a broken machine any check may fail, and the others still have things to say."""
    try:
        yield from check(rig)
    except Exception as error:
        yield Finding("problem", f"cannot be checked: {error}", "mend the problems above first")
