"""scripts/guest [TRIAL ...] [--seconds 300]"""

import argparse
import json
import sys
from pathlib import Path

from benchmarks.guest.machine import booted
from benchmarks.guest.service import Service
from benchmarks.guest.trials import TRIALS

parser = argparse.ArgumentParser("scripts/guest")
parser.add_argument("folder", type=Path, help=argparse.SUPPRESS)
parser.add_argument("trials", nargs="*", metavar="TRIAL", help=f"of {', '.join(TRIALS)}")
parser.add_argument("--seconds", type=float, default=300, help="how long each card is played")
args, failed = parser.parse_args(), []
if unknown := {*args.trials} - TRIALS.keys():
    parser.error(f"unknown trial {unknown.pop()}")
with booted(args.folder) as machine:
    service = Service(machine)
    for name in args.trials or TRIALS:
        figures, is_well = TRIALS[name](service, args.seconds)
        log = service.log()
        print(name, json.dumps(figures), flush=True)
        if not is_well or "Traceback" in log:
            failed.append(name)
            print(log, flush=True)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
