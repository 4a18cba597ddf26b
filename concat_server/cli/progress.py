"""Progress bars, on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from concat_server.config.presets.preset import Preset
from concat_server.corpus.build import Built, build_layers, check_usable
from concat_server.engine.dsp.features import Analysis

log = logging.getLogger(__name__)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of steps done and steps in all. Only a terminal gets the bar."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, count: bar.update(task, completed=done, total=count)


def build_with_bar(preset: Preset, analysis: Analysis) -> dict[str, Built]:
    """Builds the preset's layers, names what was skipped, and returns those that have sound.

    There is no memory budget here, since off stage a wait for the disk does no harm.
    """
    layers = [layer for layer in preset.layers if layer.samples]
    with progress_bar(f"Analysing {preset.name}") as progress:
        corpora = build_layers([one.samples for one in layers], analysis, progress)
    check_usable(corpora)
    for cause in (*preset.warnings, *(cause for built in corpora for cause in built.skipped)):
        log.warning("skipped: %s", cause)
    return {one.name: built for one, built in zip(layers, corpora, strict=True) if built.files}
