import subprocess
import sys

from tests.support.systems import not_on_windows

pytestmark = not_on_windows("huge pages to turn off")
SCRIPT = """
from concat_server.audio.memory_lock import lock_memory
lock_memory()
print(open("/proc/self/status").read())
"""


def test_linux_is_told_not_to_merge_the_audio_process_pages(pytestconfig):
    status = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], text=True, cwd=pytestconfig.rootpath
    )
    assert "THP_enabled:\t0" in status.splitlines()
