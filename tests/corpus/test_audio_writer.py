"""A disk that fills up under a sound file."""

from contextlib import closing

import pytest

from concat_server.corpus.audio_writer import AudioWriter
from concat_server.errors import ConcatError
from tests.support.signals import RATE, noise

PAGE = 4096


def write(path):
    with closing(AudioWriter(path, path, RATE, 1)) as writer:
        writer.write(noise(2))
    return path.stat().st_size


@pytest.mark.parametrize("when", ["at the start", "midway", "at the last bytes"])
@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "mp3"])
def test_it_is_named_and_never_passes_unnoticed(tmp_path, small_disk, suffix, when):
    pages = (write(tmp_path / f"whole.{suffix}") - 1) // PAGE
    room = {"at the start": 0, "midway": pages // 2, "at the last bytes": pages}[when]
    (small_disk / "filler").write_bytes(bytes(2**20 - room * PAGE))
    with pytest.raises(ConcatError, match=rf"out\.{suffix}: No space left on device$"):
        write(small_disk / f"out.{suffix}")
