"""The command line within the test's own process, which spares a second of imports."""

import io
import logging
import sys
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest import mock

from concat_server.cli import main


def command(*words):
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", "surrogateescape", "", write_through=True)
    errors, status = io.StringIO(), None
    logging.getLogger().addHandler(handler := logging.StreamHandler(errors))
    try:
        with (
            mock.patch.object(sys, "argv", ["concat-server", *map(str, words)]),
            mock.patch.object(main, "start_logging"),
            redirect_stdout(out),
            redirect_stderr(errors),
        ):
            main.main()
    except SystemExit as end:
        status = end.code or 0
    finally:
        logging.getLogger().removeHandler(handler)
    printed = out.buffer.getvalue().decode(errors="surrogateescape")
    return CompletedProcess(words, status, printed, errors.getvalue())
