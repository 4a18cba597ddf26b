"""`concat-server doctor`."""

import argparse
import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from concat_server.cli import diagnosis
from concat_server.cli.checking import checked_rig
from concat_server.cli.diagnosis import Finding, Findings
from concat_server.config.rig.rig import Rig, read_rig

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
    add(
        "--running", action="store_true", help="leave out the devices and ports that a server holds"
    )
    add("--json", action="store_true", help="print each finding as an object on a line")
    parser.epilog = "It makes no sound. It exits with 1 if it finds a problem."


def run(args: argparse.Namespace) -> int:
    rig = (read_rig if args.running else checked_rig)(args.config) if args.config else Rig()
    counts: Counter[str] = Counter()
    for topic, check in _CHECKS.items():
        if (topic == "speed" and args.quick) or (topic in ("devices", "ports") and args.running):
            continue
        for finding in _guarded(check, rig):
            counts[finding.verdict] += 1
            if args.json:
                print(json.dumps({"topic": topic, **finding._asdict()}), flush=True)
                continue
            print(f"{finding.verdict:8} {topic:10} {finding.text}", flush=True)
            if finding.remedy:
                print(f"{'':19} remedy: {finding.remedy}", flush=True)
    if not args.json:
        print(f"Problems: {counts['problem']}. Warnings: {counts['warning']}.")
    return int(bool(counts["problem"]))


def _guarded(check: Callable[[Rig], Findings], rig: Rig) -> Findings:
    """On a broken machine any check may fail, and the others still have things to say."""
    try:
        yield from check(rig)
    except Exception as error:
        yield Finding("problem", f"cannot be checked: {error}", "mend the problems above first")
