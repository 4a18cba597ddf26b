"""Reads a corpus's sound at any speed."""

import math

import numpy as np

from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.resampler import margin_at, resample
from concat_server.engine.kernels.jit import inner


@inner
def play_sound(
    corpus: CorpusView,
    take: int,
    side: int,
    cursor: float,
    speed: float,
    last_speed: float,
    sincs: np.ndarray,
    room: np.ndarray,
    sound: np.ndarray,
) -> None:
    """Fills `sound` from sample `cursor` of a take. As it was recorded, it is not resampled."""
    is_plain, fastest = speed == last_speed == 1 and cursor == int(cursor), max(speed, last_speed)
    margin = 0 if is_plain else margin_at(fastest)
    start = math.floor(cursor) - margin
    source = sound if is_plain else room[: int(len(sound) * fastest) + 2 * margin]
    read_sound(corpus, take, side, start, source)
    if not is_plain:
        resample(sincs, source, cursor - start, speed, last_speed, sound)
