"""Reads and writes audio files."""

import os
from pathlib import Path

import numpy as np
import soundfile
import soxr

from concat_server.corpus.decode import open_stream
from concat_server.errors import ConcatError

_SET_ADD_PEAK_CHUNK = 0x1050  # From sndfile.h.


def read_audio(path: Path) -> tuple[np.ndarray, int]:
    """float32 (frames, 1 or 2) and its rate. Further channels fold into left and right."""
    with open_stream(path) as stream:
        nothing = np.zeros((0, stream.channels), np.float32)
        return np.concatenate([nothing, *stream.blocks]), stream.rate


def convert_rate(sound: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    return sound if rate == new_rate or not len(sound) else soxr.resample(sound, rate, new_rate)


def as_stereo(sound: np.ndarray) -> np.ndarray:
    """Contiguous float32 (frames, 2), as the engine takes it."""
    return np.require(np.broadcast_to(sound, (len(sound), 2)), np.float32, ["C", "W"])


def check_writable(path: Path, *, audio: bool = True) -> None:
    """Raises now what writing `path` would raise after the work, and changes nothing."""
    if audio and _format(path) not in soundfile.available_formats().keys() - {"RAW"}:
        raise ConcatError(f"cannot write {path}: use an extension such as .wav, .flac or .aiff")
    existed = os.path.lexists(path)
    try:
        path.open("ab").close()
    except OSError as error:
        raise ConcatError(f"cannot write {path}: {error.strerror}") from error
    if not existed:
        path.unlink()


def create_audio_file(path: Path, rate: int, channels: int) -> soundfile.SoundFile:
    """Opens `path` for writing, in the finest sample format that its extension allows."""
    check_writable(path)
    kind = _format(path)
    subtype = next((s for s in ("FLOAT", "PCM_24") if soundfile.check_format(kind, s)), None)
    try:
        file = soundfile.SoundFile(path, "w", rate, channels, subtype, format=kind)
    except soundfile.LibsndfileError as error:
        raise ConcatError(f"cannot write {path}: {error.error_string}") from error
    # The PEAK chunk holds the time of day, so two renders from one seed would differ.
    soundfile._snd.sf_command(file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)
    return file


def _format(path: Path) -> str:
    return "AIFF" if path.suffix.lower() == ".aif" else path.suffix[1:].upper()


class Loop:
    """A sound that plays round and round, at `new_rate`."""

    def __init__(self, sound: np.ndarray, rate: int, new_rate: int) -> None:
        sound = convert_rate(sound, rate, new_rate)
        self._sound = as_stereo(sound if len(sound) > 1 else np.zeros((4096, 1)))
        self._at = 0

    def fill(self, block: np.ndarray) -> None:
        while len(block):
            piece = self._sound[self._at : self._at + len(block)]
            block[: len(piece)] = piece
            block, self._at = block[len(piece) :], (self._at + len(piece)) % len(self._sound)
