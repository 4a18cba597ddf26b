"""On PYTHONPATH, makes the engine hang or fail while a file of that name is in ENGINE_FAULTS."""

import os
import sys
from pathlib import Path

if "--multiprocessing-fork" in sys.orig_argv:
    from concat_server.audio.upkeep import Upkeep

    faults, make_round = Path(os.environ["ENGINE_FAULTS"]), Upkeep.make_round

    def make_round_badly(upkeep):
        if (faults / "hang").exists():
            upkeep._driver.is_running = False
        if (faults / "fail").exists():
            raise ArithmeticError("on purpose")
        make_round(upkeep)

    Upkeep.make_round = make_round_badly
