"""Progress bars, on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from concat_server.config.knobs import Analyses
from concat_server.config.presets.preset import Preset
from concat_server.corpus.build import Built, build_playable
from concat_server.corpus.paths import visible

log = logging.getLogger(__name__)


@contextmanager
def progress_bar(label: str, *, at_first: str = "") -> Iterator[Callable[[int, int], None]]:
    """Gives a function of steps done and steps in all. Only a terminal gets the bar.

    `at_first` is the label until the first step.
    """
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(visible(at_first or label)), total=None)
        yield lambda done, count: bar.update(
            task, description=escape(visible(label)), completed=done, total=count
        )


def build_with_bar(
    preset: Preset, analyses: Analyses, *, quietly: bool = False
) -> dict[str, Built]:
    """Builds the preset's layers, names what was skipped, and returns those that have sound."""
    with progress_bar(f"Analysing {preset.name}") as progress:
        layers, remarks = build_playable(preset.sounding, analyses, progress)
    for remark in (*(f"skipped: {cause}" for cause in preset.warnings), *remarks):
        log.log(logging.DEBUG if quietly else logging.WARNING, "%s", remark)
    return layers
