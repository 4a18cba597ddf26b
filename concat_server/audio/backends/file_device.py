"""A stand-in for a sound card: loops one file in and records another, by the wall clock."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile

from concat_server.audio.backends.device import Device, DeviceInfo, Wiring, layout_of
from concat_server.audio.ring_buffers import exchange
from concat_server.audio.shared_state import SharedState
from concat_server.config.groups import Group, gathered, scattered, width_of
from concat_server.config.rig.audio_section import AudioRig
from concat_server.corpus.audio_files import Loop, as_stereo, read_audio
from concat_server.corpus.audio_writer import AudioWriter, format_of
from concat_server.corpus.outputs import check_writable, move_aside
from concat_server.corpus.paths import visible
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.clock import clock_s

log = logging.getLogger(__name__)

RATE, BLOCK = 48_000, 512


class FileDevice(Device):
    """With `excerpt_s`, nobody asked for the recording: it ends then, and the sound outlasts it."""

    def __init__(
        self,
        rig: AudioRig,
        shared: SharedState,
        before: Wiring | None = None,
        excerpt_s: float | None = None,
    ) -> None:
        self._excerpt_s = excerpt_s
        self._file: AudioWriter | None = None
        self._shared, self.wiring = shared, Wiring("file")
        self._groups, warning = rig.groups, ""
        sound, sound_rate = read_audio(Path(rig.input)) if rig.input else (np.zeros((1, 1)), RATE)
        sound = np.tile(as_stereo(sound), len(rig.groups.inputs))
        if rig.input and (rig.input_channels or rig.inputs):
            sound, warning = _groups_of(rig.input, rig.groups.inputs)
        if rig.output_channels and not rig.outputs:
            raise ConcatError("the file backend records in stereo, so it has no output channels")
        rate, block = rig.rate or sound_rate, rig.block or BLOCK
        self._input = Loop(sound, sound_rate, rate)
        self._output = Path(rig.output) if rig.output else None
        if self._output and excerpt_s is None:
            format_of(self._output)
            check_writable(self._output)
            if before:  # What was recorded before a crash keeps its name.
                self._output = durable.unused(self._output)
        output = str(self._output or "none")
        self.info = DeviceInfo("file", rate, block, rig.input or "silence", output, 0, warning)
        self._closing = False
        self._clock = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        # Only now, so that a start that fails leaves an earlier recording as it was.
        with self._recording():
            if self._output:
                channels = width_of(self._groups.outputs)
                self._file = _begin_recording(self._output, self.info.rate, channels)
        exchange(SharedState(), *np.zeros((2, 1, 2), np.float32))  # Loads it.
        self._clock.start()

    def close(self) -> None:
        self._closing = True
        if self._clock.is_alive():
            self._clock.join()

    def _run(self) -> None:
        frames, period_s = self.info.block, self.info.block / self.info.rate
        heard, made = (np.zeros((frames, 2 * len(way)), np.float32) for way in self._groups)
        due, played_s = clock_s(), 0.0
        try:
            while not self._closing:
                self._shared.origin_s = due - self._shared.captured / self.info.rate
                self._input.fill(heard)
                exchange(self._shared, heard, made)
                if self._file:
                    with self._recording():
                        self._file.write(scattered(made, self._groups.outputs))
                played_s += period_s
                if self._excerpt_s is not None and played_s >= self._excerpt_s:
                    self._end_recording()
                due += period_s
                if clock_s() > due:  # As a card would, lose the time and do not hurry.
                    self._shared.xruns += 1
                    due = clock_s() + period_s
                time.sleep(max(due - clock_s(), 0))
        except ConcatError as error:
            self.failure = f"cannot go on recording: {error}"
        finally:
            self._end_recording()

    @contextmanager
    def _recording(self) -> Iterator[None]:
        try:
            yield
        except ConcatError as error:
            if self._excerpt_s is None:
                raise
            log.warning("playing on without a recording: %s", visible(str(error)))
            self._end_recording()

    def _end_recording(self) -> None:
        writer, self._file = self._file, None
        if writer and self._output:
            with suppress(ConcatError, OSError):
                writer.close()
                with self._output.open("rb+") as file:
                    durable.sync(file.fileno())


def _begin_recording(path: Path, rate: int, channels: int) -> AudioWriter:
    """A performance cannot be made again, so even our own last recording is kept."""
    try:
        move_aside(path)
    except OSError as error:
        raise ConcatError(f"cannot move {path} aside: {error.strerror}") from error
    writer = AudioWriter(path, path, rate, channels, is_live=True)
    durable.sync_folder(path.parent)
    return writer


def _groups_of(path: str, groups: tuple[Group, ...]) -> tuple[np.ndarray, str]:
    try:
        sound: np.ndarray = soundfile.read(path, dtype="float32", always_2d=True)[0]
    except soundfile.LibsndfileError as error:
        raise ConcatError(f"cannot choose channels of {path}: {error.error_string}") from error
    return gathered(sound, groups), layout_of(groups, sound.shape[1], "input", path).warning
