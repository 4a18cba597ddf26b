"""Turns the input into the target of a search."""

import numpy as np

from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.resampler import MARGIN, MAX_SPEED, resample, sinc_table
from concat_server.engine.kernels.simd import aligned


class TargetAnalyser:
    """Listens to one channel of the input ring.

    `target` is the latest spectrum, and `frame` the sound behind it, at least `length` samples.
    """

    def __init__(self, extractor: FeatureExtractor, channel: np.ndarray, length: int = 0) -> None:
        self.extractor, self.channel = extractor, channel
        self.target = aligned(extractor.width)
        self.frame = np.zeros(max(extractor.span, length), np.float32)
        self._source = np.zeros(MAX_SPEED * len(self.frame) + 2 * MARGIN, np.float32)
        self._sincs = sinc_table()

    def listen(self, now: int, pitch_shift: float) -> None:
        """Hears the frame that ends at sample number `now`."""
        span = len(self.frame)
        if pitch_shift == 0:
            recall(self.channel, now - span, self.frame)
        else:
            # Only magnitudes matter, so playing the frame faster is a whole pitch shifter.
            speed = 2.0 ** (pitch_shift / 12)
            source = self._source[: int(span * speed) + 2 * MARGIN]
            centred_end = now - (span - len(source)) // 2
            recall(self.channel, min(centred_end, now) - len(source), source)
            resample(self._sincs, source, float(MARGIN), speed, self.frame)
        self.extractor.describe(self.frame, self.target)
