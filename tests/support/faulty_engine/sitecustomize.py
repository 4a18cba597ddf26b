"""On PYTHONPATH, makes the engine hang or fail while a file of that name is in ENGINE_FAULTS."""

import os
import sys
import time
from pathlib import Path

if "--multiprocessing-fork" in sys.orig_argv:
    from concat_server.engine.engine import Engine

    faults, process = Path(os.environ["ENGINE_FAULTS"]), Engine.process

    def process_badly(engine, block, out):
        if engine.deck.generation:  # Not the warm-up's.
            while (faults / "hang").exists():
                time.sleep(0.01)
            if (faults / "fail").exists():
                raise ArithmeticError("on purpose")
        process(engine, block, out)

    Engine.process = process_badly
