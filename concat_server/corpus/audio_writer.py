"""Writes sound in the format that a file's extension names."""

import os
from pathlib import Path

import numpy as np
import soundfile

from concat_server.errors import ConcatError

BITS = {"16": "PCM_16", "24": "PCM_24", "32": "PCM_32", "float": "FLOAT"}
_SET_ADD_PEAK_CHUNK, _SET_UPDATE_HEADER_AUTO = 0x1050, 0x1061  # From sndfile.h.
_MOST_BYTES = 2**32 - 2**16  # Of a WAV or AIFF file.
_PROBE_BYTES = 1 << 12
_PIECE = 1 << 15  # Vorbis overflows on long writes.


def format_of(path: Path, bits: str | None = None) -> tuple[str, str | None]:
    """libsndfile's names for the file and its samples, by default the finest that it can hold."""
    kind = "AIFF" if path.suffix.lower() == ".aif" else path.suffix[1:].upper()
    if kind not in soundfile.available_formats().keys() - {"RAW"}:
        raise ConcatError(f"cannot write {path}: use an extension such as .wav, .flac or .aiff")
    offered = [name for name, subtype in BITS.items() if soundfile.check_format(kind, subtype)]
    if bits and bits not in offered:
        choice = f"only {', '.join(offered)}" if offered else "no bit depth"
        raise ConcatError(f"cannot write {path} with --bits {bits}: {path.suffix} has {choice}")
    return kind, BITS.get(bits or next((b for b in ("float", "24") if b in offered), ""))


class AudioWriter:
    """Fills `file` as `path` asks. With `is_live`, the header is true after every block."""

    def __init__(
        self,
        path: Path,
        file: Path,
        rate: int,
        channels: int,
        *,
        bits: str | None = None,
        frames: int = 0,
        is_live: bool = False,
    ) -> None:
        kind, subtype = format_of(path, bits)
        self._path, self._place, self._is_packed = path, file, kind in ("FLAC", "OGG", "MP3")
        self._most_frames = (
            _MOST_BYTES // channels // {"PCM_16": 2, "PCM_24": 3}.get(subtype or "", 4)
        )
        if kind == "WAV" and frames > 0.9 * self._most_frames:  # The count may be a guess.
            kind = "RF64"
        if kind not in ("WAV", "WAVEX", "AIFF"):
            self._most_frames = 2**62
        self._dither = np.random.default_rng(0) if bits == "16" else None
        try:
            self._file = soundfile.SoundFile(file, "w", rate, channels, subtype, format=kind)
        except soundfile.LibsndfileError as error:
            raise self._failure(error) from error
        # The PEAK chunk holds the time of day, so two renders from one seed would differ.
        for command, value in ((_SET_ADD_PEAK_CHUNK, 0), (_SET_UPDATE_HEADER_AUTO, is_live)):
            soundfile._snd.sf_command(self._file._file, command, soundfile._ffi.NULL, value)

    def write(self, sound: np.ndarray) -> None:
        if self._file.frames + len(sound) > self._most_frames:
            raise ConcatError(f"cannot write {self._path}: it has reached 4 GB; use .rf64 or .flac")
        if self._dither:  # Triangular, and none on digital silence.
            noise = self._dither.triangular(-1, 0, 1, sound.shape) * (sound != 0)
            sound = np.clip(np.rint(sound * 32768 + noise), -32768, 32767).astype(np.int16)
        try:
            for start in range(0, len(sound), _PIECE):
                self._file.write(sound[start : start + _PIECE])
        except (RuntimeError, AssertionError) as error:  # The last is soundfile's short write.
            raise self._failure(error) from error

    def close(self) -> None:
        try:
            self._file.close()
        except RuntimeError as error:
            raise self._failure(error) from error
        # These encoders say nothing if their last bytes are refused.
        if self._is_packed and (refusal := _refusal(self._place)):
            raise ConcatError(f"cannot write {self._path}: {refusal}")

    def _failure(self, error: Exception) -> ConcatError:
        said = getattr(error, "error_string", str(error)) or "the disk is full"
        return ConcatError(f"cannot write {self._path}: {_refusal(self._place) or said}")


def _refusal(file: Path) -> str:
    """Why the system lets `file` grow no further, which libsndfile only calls a "System error"."""
    if os.path.exists(file) and not os.path.isfile(file):  # A pipe would pass the probe on.
        return ""
    try:
        with file.open("ab", buffering=0) as probe:
            size, room = probe.tell(), 0
            try:
                while room < _PROBE_BYTES:
                    room += probe.write(bytes(_PROBE_BYTES - room))
            finally:
                probe.truncate(size)
    except OSError as error:
        return error.strerror or str(error)
    return ""
