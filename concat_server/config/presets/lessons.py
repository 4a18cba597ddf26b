"""Listens to the examples of a preset's answers, and says what is wrong with any."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from concat_server.config.mutes import FileNames
from concat_server.config.presets.answers import MOST_EXAMPLES, Answer, Answers, Example, Taught
from concat_server.corpus.audio_files import convert_rate
from concat_server.corpus.decoding.decode import open_stream
from concat_server.corpus.segments import SILENCE
from concat_server.engine.deck import Deck
from concat_server.engine.direct.answers import Lesson
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.listening.examples import HeardHit, hear_hits
from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError

_LONGEST_S = 60.0
_FAINTEST = 0.05  # Of an answer's loudest hit. Under that are breaths and the room.


def teach(deck: Deck, answers: Answers) -> Taught:
    """Layers that share an analysis of their input learn the answers that have files in them."""
    taught = Taught({}, [])
    flags = _files_of(answers, deck.files, taught)
    for section in deck.sections:
        quickly = section.timing.is_low_latency
        for table in section.answers:
            here = np.zeros(len(deck.files), bool)
            for layer in section.layers:
                here[layer.files] = layer.one_shots.chooser.answers is table
            lessons = []
            for answer, files in zip(answers, flags, strict=True):
                is_ours = (files & here).any() or not files.any()
                hits = _hits_of(answer, section.analysis, quickly, taught) if is_ours else []
                prints, peaks = np.array([x.prints for x in hits]), [x.peak for x in hits]
                lessons.append(Lesson(prints, max(peaks, default=1), answer.note, files & here))
            table.learn(lessons)
    return taught._replace(faults=[*dict.fromkeys(taught.faults)])


def faults_of(
    answers: Answers, files: Mapping[str, Sequence[str]], settings: Settings, rate: int
) -> list[str]:
    """`files` are by layer."""
    taught = Taught({}, [])
    _files_of(answers, [file for some in files.values() for file in some], taught)
    for answer in answers:
        _hits_of(answer, Analysis.of(settings, rate), settings.latency == "low", taught)
    return taught.faults


def _files_of(answers: Answers, files: Sequence[str], taught: Taught) -> np.ndarray:
    """A flag for each answer and file. Adds the faults to `taught`."""
    names, flags = FileNames(files), np.zeros((len(answers), len(files)), bool)
    for answer, row in zip(answers, flags, strict=True):
        try:
            if files:  # A preset with no corpus plays whichever it finds.
                names.check(answer.play)
            row[names.matching(answer.play)] = True
        except ConcatError as error:
            taught.faults.append(f"answer '{answer.play}': {error}")
    return flags


def _hits_of(answer: Answer, analysis: Analysis, quickly: bool, taught: Taught) -> list[HeardHit]:
    """Adds their counts and their faults to `taught`."""
    heard: dict[Example, list[HeardHit]] = {}
    for example in answer.examples:
        try:
            heard[example] = _heard(example.id, example.path, analysis, quickly)
        except ConcatError as error:
            taught.faults.append(f"answer '{answer.play}': {error}")
    least = _FAINTEST * max((hit.peak for hits in heard.values() for hit in hits), default=0)
    kept: list[HeardHit] = []
    for example, hits in heard.items():
        loud = [hit for hit in hits if hit.peak >= least]
        used = loud[: MOST_EXAMPLES - len(kept)]
        taught.hits[answer.play, example.id], kept = len(used), kept + used
        if not loud and not example.is_temporary:
            cause = f"{example.path} is far fainter than the other examples, and is left out"
            taught.faults.append(f"answer '{answer.play}': {cause}")
    if not answer.examples and answer.note is None:
        taught.faults.append(f"answer '{answer.play}' has neither examples nor a note")
    return kept


@functools.lru_cache(1024)
def _heard(_id: str, path: Path, analysis: Analysis, quickly: bool) -> list[HeardHit]:
    with open_stream(path, 0.0, _LONGEST_S) as stream:
        sound = np.concatenate([np.zeros((0, stream.channels), np.float32), *stream.blocks])
    if not len(sound) or np.ptp(sound, axis=0).max() < 2 * SILENCE:
        raise ConcatError(f"{path} is silent")
    if sound.shape[1] == 2 and sound[:, 0] @ sound[:, 1] < -0.2 * np.vdot(sound, sound):
        sound[:, 1] *= -1  # As a live input that is out of phase would be.
    mid = convert_rate(sound.mean(axis=1), stream.rate, analysis.rate)
    if not (hits := hear_hits(mid, analysis, quickly=quickly)):
        raise ConcatError(f"{path} holds no hit: no sound in it starts sharply and then falls")
    return hits
