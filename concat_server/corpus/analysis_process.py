"""The analysis process."""

from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

import librosa.core.convert  # noqa: F401  Now, since the threads that analyse give way to all else.

from concat_server.corpus.build import build_layers
from concat_server.corpus.sources import Sample
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError


def run(link: Connection) -> None:
    """Takes one order. Sends the share that is done as it goes, then corpora or an error."""
    with suppress(BrokenPipeError, EOFError):
        try:
            link.send(_build(link, *link.recv()))
        except ConcatError as error:
            link.send(error)
        except MemoryError:
            link.send(ConcatError("there is not enough memory to analyse this corpus"))


def _build(
    link: Connection, layers: list[Sequence[Sample]], analysis: Analysis, budget: int, taken: int
) -> object:
    def progress(done: int, whole: int) -> None:
        link.send(done / whole)

    return build_layers(layers, analysis, progress, budget=budget, taken=taken)
