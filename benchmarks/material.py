"""The corpora and targets that a benchmark is given, and tables of its results."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.measures import RATE
from concat_server.corpus.audio_files import convert_rate, read_audio
from concat_server.corpus.build import build
from concat_server.corpus.manifest import open_corpus
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings, parameter

GUIDED = Settings(stereo="mono")
PAPER = GUIDED.changed({"search": "paper", "particles": 1000, "stay": 0.95, "temperature": 10.0})


def parser(description: str | None, *, settable: bool = False) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("corpora", type=Path, help="a folder with one folder for each corpus")
    made.add_argument("targets", type=Path, help="a folder of clips; a melody may have a CSV")
    if settable:
        made.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
        made.add_argument("--seeds", type=int, default=3)
    return made


def changed(settings: Settings, words: list[str]) -> Settings:
    pairs = (word.split("=") for word in words)
    return settings.changed({name: parameter(name).parse(text) for name, text in pairs})


def corpus_folders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir())


def load_corpus(folder: Path, settings: Settings = GUIDED) -> Corpus:
    samples = find_samples([Source(str(folder))])
    return open_corpus(build(samples, Analysis.of(settings, RATE)).manifest)


def load_clip(path: Path) -> np.ndarray:
    """As (frames, 1), at `RATE`."""
    sound, rate = read_audio(path)
    return convert_rate(sound.mean(axis=1, keepdims=True), rate, RATE)


def load_targets(folder: Path) -> dict[Path, np.ndarray]:
    return {sample.path: load_clip(sample.path) for sample in find_samples([Source(str(folder))])}


def notes_of(clip: Path) -> np.ndarray | None:
    """Rows of start, end and MIDI note, from the CSV file beside a melody."""
    table = clip.with_suffix(".csv")
    return np.loadtxt(table, delimiter=",", ndmin=2) if table.exists() else None


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
