import subprocess
import sys

import pytest


@pytest.mark.parametrize("module", ["daemon.server", "corpus.analyse"])
def test_only_the_audio_process_pays_for_numba(module):
    script = f"import sys, concat_server.{module}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
