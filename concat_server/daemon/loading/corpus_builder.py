"""Gets corpora into the cache without holding up the controls."""

import asyncio
import logging
import multiprocessing
import threading
from collections.abc import Callable, Sequence

from concat_server.corpus.build import Built, build_layers, find_built
from concat_server.corpus.sources import Layer
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError
from concat_server.system import processes

log = logging.getLogger(__name__)


class _WorkerDiedError(ConcatError):
    pass


async def build_corpora(
    layers: Sequence[Layer],
    analysis: Analysis,
    progress: Callable[[float], None],
    *,
    budget: int,
    taken: int,
) -> list[Built]:
    """Cancelling this ends the worker; the files that it finished stay in the cache."""
    samples, called_off = [layer.samples for layer in layers], threading.Event()
    if not any(layer.sources for layer in layers):
        # Live takes are short and awaited, and starting a process would take longer than they do.
        return await asyncio.to_thread(
            build_layers, samples, analysis, budget=budget, taken=taken, urgent=True
        )
    try:
        found = await asyncio.to_thread(
            find_built, samples, analysis, budget=budget, taken=taken, called_off=called_off
        )
    finally:
        called_off.set()
    order = samples, analysis, budget, taken
    try:
        return found or await _ask_worker(order, progress)
    except _WorkerDiedError as error:
        log.warning("%s; going on in another", error)
        return await _ask_worker(order, progress)


async def _ask_worker(order: object, progress: Callable[[float], None]) -> list[Built]:
    ours, theirs = multiprocessing.Pipe()
    try:
        worker = processes.spawn(
            "concat_server.corpus.analysis_process", "run", theirs, nice=processes.BACKGROUND
        )
    except OSError as error:
        raise ConcatError(f"cannot start the analysis process: {error.strerror}") from error
    finally:
        theirs.close()
    try:
        await asyncio.to_thread(ours.send, order)
        while not isinstance(answer := await asyncio.to_thread(ours.recv), list):
            if isinstance(answer, ConcatError):
                raise answer
            progress(answer)
        return answer
    except (EOFError, OSError) as error:
        raise _WorkerDiedError("the analysis process died, perhaps for lack of memory") from error
    finally:
        worker.kill()
        # Not awaited: on a busy machine a process of its priority is slow even to die.
        threading.Thread(target=worker.join, daemon=True).start()
