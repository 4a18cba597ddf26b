import subprocess
import sys

import pytest

# The server imports much only once it runs, so each module counts.
SCRIPT = """
import importlib, pkgutil, sys
is_heavy = lambda: "numba" in sys.modules or "scipy" in sys.modules
first = importlib.import_module(sys.argv[1])
for module in pkgutil.walk_packages(getattr(first, "__path__", []), sys.argv[1] + "."):
    if not is_heavy():
        first = importlib.import_module(module.name)
sys.exit(first.__name__ if is_heavy() else 0)
"""


@pytest.mark.parametrize("module", ["daemon", "corpus.analyse"])
def test_numba_and_scipy_are_loaded_only_where_they_are_used(module):
    words = sys.executable, "-c", SCRIPT, f"concat_server.{module}"
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
