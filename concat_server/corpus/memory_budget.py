"""How much memory corpora may take."""

from contextlib import suppress
from pathlib import Path

import psutil

from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError

MB = 1_000_000


class OverBudgetError(ConcatError):
    """A corpus is too large to load."""


def budget_bytes(memory_mb: float | None = None) -> int:
    """By default half of the memory, since two corpora are held while one fades into the other."""
    if memory_mb:
        return round(memory_mb * MB)
    memory = psutil.virtual_memory().total
    with suppress(OSError):  # A container or a service may be held to less.
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                memory = min(memory, int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()))
    return memory // 2


def size_text(size: float) -> str:
    if size >= 1000 * MB:
        return f"{size / (1000 * MB):.2f} GB"
    return f"{size / MB:.{0 if size >= 10 * MB else 1}f} MB"


def refusal(needed: int, budget: int, analysis: Analysis) -> OverBudgetError:
    remedies = ["use fewer files or pitch_shifts", "trim with start and end"]
    if analysis.stereo != "mono":
        remedies.append("set stereo: mono")
    return OverBudgetError(
        f"the corpus needs about {size_text(needed)} of memory and the budget is "
        f"{size_text(budget)}; {', '.join(remedies)}, or raise library.memory_mb in the rig file"
    )
