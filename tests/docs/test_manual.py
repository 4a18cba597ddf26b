"""The manual's commands run, its YAML loads, and its links and quoted errors are real."""

import os
import re
import shlex
from pathlib import Path

import pytest
import yaml

from concat_server.cli.main import parse
from concat_server.config.presets.preset import read_preset
from concat_server.config.rig import rig
from tests.docs.tasks import TASKS, blocks_of
from tests.support.command import command
from tests.support.daemon import Daemon, run
from tests.support.ports import free_port
from tests.support.signals import noise, tone, write

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# These need hardware, change the system, take long or never end. They are parsed, not run.
UNRUNNABLE = r"BlackHole|~/set|rigs/|service|doctor|bench|subscribe|--lan|--monitor"


def blocks(language, pages=PAGES):
    return [(x.name, text) for x in pages for kind, text, _ in blocks_of(x) if kind == language]


def commands(pages=PAGES):
    lines = [line for _, block in blocks("sh", pages) for line in block.splitlines()]
    words = [shlex.split(line.split(">")[0], comments=True) for line in lines]
    return list(dict.fromkeys(tuple(w[1:]) for w in words if w[:1] == ["concat-server"]))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """What the examples take the reader to have."""
    samples = (
        "Samples/bees/a.wav",
        "Samples/bees.mp3",
        "Samples/drums/kick.wav",
        "drums/kick.wav",
        "takes/live.wav",
    )
    for name in (*samples, "song.wav", "bell.wav", "stems/bass.wav"):
        write(tmp_path / name, tone(300) + noise(1, level=0.01))
    (tmp_path / "base.yaml").write_text("corpus: drums\n")
    (tmp_path / "rig.yaml").write_text("presets: .\nset_list: [base]\n")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_commands_parse(words):
    assert callable(parse(list(words)).run)


def test_commands_run(home, jackd, monkeypatch):
    monkeypatch.chdir(home)
    others = [page for page in PAGES if page.stem not in TASKS]
    runnable = [words for words in commands(others) if not re.search(UNRUNNABLE, " ".join(words))]
    assert {"init", "serve", "send", "render", "check"} <= {words[0] for words in runnable}
    with Daemon("--backend", "file", "--corpus", home / "drums") as daemon:
        for name, *rest in runnable:
            more = {
                "send": ["--osc-port", daemon.port],
                "serve": ["--osc-port", free_port(), "--seconds", 0],
            }.get(name, [])
            words = [name, *map(os.path.expanduser, rest), *more]
            result = run(*words, env=os.environ | jackd.env) if name == "serve" else command(*words)
            assert result.returncode == 0, (words, result.stderr)


@pytest.mark.parametrize(("page", "text"), [b for b in blocks("yaml") if yaml.safe_load(b[1])])
def test_yaml_loads(home, page, text):
    path = home / "example.yaml"
    path.write_text(text)
    if rig.is_rig(path):
        assert rig.read_rig(path) != rig.Rig()
    else:
        path.write_text(text if "corpus:" in text else f"corpus: drums\n{text}")
        assert read_preset(path).samples


@pytest.mark.parametrize(("page", "code"), blocks("python"))
def test_python_runs(page, code):
    exec(code, names := {})
    assert names["aligned"].std() > 0.05


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_troubleshooting_quotes_real_messages():
    source = "".join(path.read_text() for path in ROOT.glob("concat_server/**/*.py"))
    table = (ROOT / "docs/troubleshooting.md").read_text().split("## ")[1]
    quoted = re.findall(r"^\| `(.+?)` \|", table, re.MULTILINE)
    assert len(quoted) > 10
    assert [message for message in quoted if message not in source] == []


def test_the_architecture_names_real_files_and_every_folder():
    text, package = (ROOT / "docs/reference/architecture.md").read_text(), ROOT / "concat_server"
    named = re.findall(r"`([\w/]+\.py)`", text)
    assert len(named) > 20 and [name for name in named if not (package / name).exists()] == []
    folders = [
        path.parent.name
        for path in (*package.glob("*/__init__.py"), *package.glob("*/*/__init__.py"))
    ]
    assert [name for name in folders if f"`{name}`" not in text] == []


def test_no_row_of_a_table_stands_on_two_pages():
    """By its last cell, which holds the meaning."""
    pages = {}
    for page in PAGES:
        for meaning in re.findall(r"\| ([^|]{40,}) \|$", page.read_text(), re.MULTILINE):
            pages.setdefault(meaning, set()).add(page.name)
    assert {meaning: names for meaning, names in pages.items() if len(names) > 1} == {}
