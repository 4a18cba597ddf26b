"""Turns the input into the target of a search."""

import numpy as np

from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.resampler import MARGIN, margin_at, resample_roughly, sinc_table
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import aligned
from concat_server.engine.parameters import MAX_SHIFT_SEMITONES

_FASTEST = 2 ** (MAX_SHIFT_SEMITONES // 12)


class TargetAnalyser:
    """Listens to one channel of the input ring.

    `target` is the latest spectrum, and `frame` the sound behind it, at least `length` samples.
    """

    def __init__(self, extractor: FeatureExtractor, channel: np.ndarray, length: int = 0) -> None:
        self.extractor, self.channel = extractor, channel
        self.target = aligned(extractor.width)
        self.frame = np.zeros(max(extractor.span, length), np.float32)
        self._source = np.zeros(_FASTEST * len(self.frame) + 2 * MARGIN, np.float32)
        self._sincs = sinc_table()

    def listen(self, now: int, pitch_shift: float) -> None:
        """Hears the frame that ends at sample number `now`."""
        self.hear(now, now, pitch_shift, self.frame)
        self.extractor.describe(self.frame, self.target)

    def hear(self, end: int, now: int, semitones: float, frame: np.ndarray) -> None:
        """Fills `frame` with the input that ends at `end`, shifted in pitch about its centre."""
        speed = min(max(2.0 ** (semitones / 12), 1 / _FASTEST), float(_FASTEST))
        _hear(self.channel, end, now, speed, self._sincs, self._source, frame)


@kernel
def _hear(
    channel: np.ndarray,
    end: int,
    now: int,
    speed: float,
    sincs: np.ndarray,
    room: np.ndarray,
    frame: np.ndarray,
) -> None:
    """Only magnitudes matter, so playing the frame faster is a whole pitch shifter."""
    margin = 0 if speed == 1 else margin_at(speed)
    source = frame if speed == 1 else room[: int(len(frame) * speed) + 2 * margin]
    recall(channel, min(end - (len(frame) - len(source)) // 2, now) - len(source), source)
    if speed != 1:
        resample_roughly(sincs, source, float(margin), speed, frame)
