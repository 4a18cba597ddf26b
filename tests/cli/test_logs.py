import logging
import os
import subprocess

import pytest

from concat_server.cli.logs import BURST, REFILL_S, RationedHandler
from tests.support.daemon import COMMAND


def test_a_flood_is_counted_and_hides_nothing_else(capsys):
    now = [0.0]
    log, handler = logging.Logger("test"), RationedHandler(lambda: now[0])
    log.addHandler(handler)

    def flood(count):
        for number in range(count):
            log.warning("bad packet %d", number)

    flood(1000)
    log.warning("the device went away")
    now[0] += REFILL_S
    flood(10)
    handler.close()
    assert capsys.readouterr().err.splitlines() == [
        *(f"bad packet {number}" for number in range(BURST)),
        "the device went away",
        f"bad packet 0 ({1000 - BURST} like this left out)",
        "bad packet 9 (8 like this left out)",
    ]


@pytest.mark.parametrize(("is_ours", "start"), [(True, "<3>error: "), (False, "error: ")])
def test_only_the_journal_gets_priorities(tmp_path, is_ours, start):
    with (tmp_path / "log").open("w+") as log:
        stream = os.fstat(log.fileno())
        env = {**os.environ, "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino + (not is_ours)}"}
        words = [*COMMAND, "service", "uninstall", "--name", "not a name"]
        assert subprocess.run(words, stderr=log, env=env).returncode == 1
    assert (tmp_path / "log").read_text().startswith(start)
