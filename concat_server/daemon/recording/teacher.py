"""`teach`: keeps each hit that is played as an example for an answer."""

import asyncio
import re
from collections.abc import Callable
from contextlib import closing
from typing import Protocol

import numpy as np

from concat_server.audio.shared_state import HIT_SLOTS, SharedState
from concat_server.config.mutes import FileNames
from concat_server.config.presets.answers import (
    MOST_ANSWERS,
    MOST_EXAMPLES,
    Answer,
    Example,
    checked_play,
)
from concat_server.config.scene import Scene
from concat_server.daemon.changes.kinds import AddExample, Change, DropTaught
from concat_server.daemon.recording.ring_reader import Rings, copy_out
from concat_server.daemon.recording.wav_writer import WavWriter
from concat_server.engine.dsp.attacks import APART_S, EXAMPLE_LEAD_S, PEAK_S
from concat_server.errors import ConcatError, suggestion
from concat_server.system.scratch_folder import ScratchFolder

_NAP_S = 0.02
_FAINTEST, _BREATH = 0.004, 0.1  # Peaks: of full scale, and of the loudest hit of this lesson.
_FADE_S = 0.01


class Pupil(Protocol):
    @property
    def scene(self) -> Scene: ...

    @property
    def file_names(self) -> FileNames: ...

    @property
    def rate(self) -> int: ...

    def submit(self, change: Change) -> None: ...

    def layer_with(self, pattern: str) -> tuple[int, str]:
        """The number and the name of the first that has such a file."""


class Teacher:
    """A lesson ends when another preset comes in, since its files are others."""

    def __init__(self, shared: SharedState, pupil: Pupil, fail: Callable[[str], None]) -> None:
        self._shared, self._pupil, self._fail = shared, pupil, fail
        self.pattern = ""  # That is being taught.
        self._scratch: ScratchFolder | None = None
        self._lessons: set[asyncio.Task[None]] = set()
        self._ended: asyncio.Future[int] | None = None  # With the count of hits by then.
        self._stored = 0

    def start(self, pattern: str) -> str:
        pattern, scene = checked_play(pattern), self._pupil.scene
        self._pupil.file_names.check(pattern)
        self._check_room(pattern)
        number, layer = self._pupil.layer_with(pattern)
        if pattern != self.pattern:
            self.stop()
            self._shared.taught_layer = number
            self.pattern, self._shared.is_teaching = pattern, 1
            self._ended = asyncio.get_running_loop().create_future()
            lesson = asyncio.create_task(
                self._listen(pattern, number, self._shared.hits, self._ended)
            )
            self._lessons.add(lesson)
            lesson.add_done_callback(self._lessons.discard)
        hint = (
            "" if scene.knobs.of_layer(layer).one_shot else "; turn one_shot on to hear the answers"
        )
        return f"teaching {pattern}{hint}"

    def stop(self) -> None:
        """A hit that has begun is still kept."""
        if self._ended:
            self._ended.set_result(self._shared.hits)
        self.pattern, self._ended, self._shared.is_teaching = "", None, 0

    def drop(self, pattern: str, which: str | int | None) -> str:
        """An example by its id or its number from 1, the last for -1, or else the whole answer."""
        if not (answer := self._answer(pattern)):
            known = [answer.play for answer in self._pupil.scene.answers]
            raise ConcatError(f"there is no answer '{pattern}'{suggestion(pattern, known)}")
        examples: dict[object, Example] = {x.id: x for x in answer.examples}
        examples |= dict(enumerate(answer.examples, 1)) | dict(enumerate(answer.examples[-1:], -1))
        if which is not None and which not in examples:
            raise ConcatError(f"the answer '{answer.play}' has no example {which}")
        self._pupil.submit(DropTaught(answer.play, examples.get(which)))
        return f"dropped {'the answer' if which is None else 'an example'} for {answer.play}"

    async def close(self) -> None:
        self.stop()
        for lesson in self._lessons:
            lesson.cancel()
        await asyncio.gather(*self._lessons, return_exceptions=True)
        if self._scratch:
            self._scratch.close()

    def _answer(self, pattern: str) -> Answer | None:
        return next((one for one in self._pupil.scene.answers if one.is_for(pattern)), None)

    def _check_room(self, pattern: str) -> None:
        if not (answer := self._answer(pattern)) and len(self._pupil.scene.answers) >= MOST_ANSWERS:
            raise ConcatError(f"there is no room for another answer: {MOST_ANSWERS} is the limit")
        if answer and len(answer.examples) >= MOST_EXAMPLES:
            raise ConcatError(f"'{pattern}' has {MOST_EXAMPLES} examples, and no room for more")

    async def _listen(self, pattern: str, layer: int, hit: int, ended: asyncio.Future[int]) -> None:
        shared, pupil, loudest = self._shared, self._pupil, 0.0
        layers = pupil.scene.preset.layers
        try:
            while not ended.done() or hit < ended.result():
                if [x.sources for x in pupil.scene.preset.layers] != [x.sources for x in layers]:
                    raise ConcatError("the corpus has changed")
                hit = max(hit, shared.hits - HIT_SLOTS + 1)
                if (sound := self._cut(layer, hit)) is None:
                    await asyncio.sleep(_NAP_S)
                    continue
                peak = np.abs(sound[round(EXAMPLE_LEAD_S * pupil.rate) :]).max(initial=0)
                hit, loudest = hit + 1, max(loudest, peak)
                if peak > max(_FAINTEST, _BREATH * loudest):
                    self._check_room(pattern)
                    example = await asyncio.to_thread(self._store, pattern, sound, pupil.rate)
                    pupil.submit(AddExample(pattern, example))
        except ConcatError as error:
            if ended is self._ended:
                self.stop()
            self._fail(f"teaching {pattern} has stopped: {error}")

    def _cut(self, layer: int, hit: int) -> np.ndarray | None:
        """None until it has all come. It ends before the next hit, or at once if a rustle."""
        shared, rate = self._shared, self._pupil.rate
        onset, following = (int(shared.hit_frames[n % HIT_SLOTS]) for n in (hit, hit + 1))
        end = onset + round(PEAK_S * rate)
        if hit >= shared.hits or shared.rendered < end + PEAK_S / 2 * rate:
            return None
        if hit + 1 < shared.hits:
            end = (
                min(end, following - rate // 500)
                if following - onset >= APART_S * rate - 1
                else onset
            )
        target = Rings("target", (int(shared.target_of[layer]),))
        return copy_out(shared, target, onset - round(EXAMPLE_LEAD_S * rate), end)[0]

    def _store(self, pattern: str, sound: np.ndarray, rate: int) -> Example:
        try:
            self._scratch = self._scratch or ScratchFolder()
        except OSError as error:
            raise ConcatError(f"cannot store the example: {error.strerror}") from error
        fade = np.linspace(1, 0, min(round(_FADE_S * rate), len(sound)), dtype=np.float32)
        sound[-len(fade) :] *= fade[:, None] ** 2
        self._stored += 1
        label = " ".join([*re.findall(r"\w+", pattern[-40:]), f"hit {self._stored}"])
        with closing(WavWriter(self._scratch.path, label, rate, is_kept=False)) as writer:
            writer.write(sound / max(np.abs(sound).max(), 1))
        return Example.of(writer.path, is_temporary=True)
