"""Each of the manual's first pages starts from nothing and ends in sound."""

import os

import pytest

from tests.docs.tasks import DOCS, TASKS, follow, furnish
from tests.support.jack import JackServer  # noqa: F401  It puts this module among the live ones.
from tests.support.network import run_apart


@pytest.mark.parametrize("task", TASKS)
def test_a_page_ends_in_sound(tmp_path, monkeypatch, task):
    furnish(tmp_path)
    for variable in ("HOME", "USERPROFILE", "XDG_DATA_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(variable, os.fspath(tmp_path))
    monkeypatch.chdir(tmp_path)
    if task == "pi":  # Its rig file opens it to the network.
        levels = run_apart("tests.docs.tasks", task, cwd=DOCS.parent)
    else:
        levels = follow(task, tmp_path)
    assert levels and min(levels.values()) > 0.01
    assert len((DOCS / f"{task}.md").read_text(encoding="utf-8").split()) < 500
