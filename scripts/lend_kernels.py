"""Gives an installed copy the checkout's compiled kernels, which saves a minute of compiling.

python scripts/lend_kernels.py SITE_PACKAGES

Numba knows a source by its folder and its time. Whatever does not match is compiled as usual.
"""

import shutil
import sys
from pathlib import Path

from numba.core.caching import InTreeCacheLocator

OURS = Path(__file__).resolve().parents[1] / "concat_server"
KERNELS = Path("__pycache__", "kernels")


def lend(theirs: Path) -> None:
    names = {}
    for source in OURS.rglob("*.py"):
        copy = theirs / source.relative_to(OURS)
        if copy.exists() and copy.read_bytes() == source.read_bytes():
            shutil.copystat(source, copy)
            old, new = (InTreeCacheLocator.get_suitable_cache_subpath(p) for p in (source, copy))
            names[old] = new
    for folder in (OURS / KERNELS).glob("*/*"):
        if folder.name in names:
            shutil.copytree(folder, theirs / KERNELS / folder.parent.name / names[folder.name])


if __name__ == "__main__":
    lend(Path(sys.argv[1]).resolve() / "concat_server")
