"""Folds more than two channels into left and right."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from concat_server.corpus.decoding.b_format import b_format_weights, could_be_b_format

# What a file means when it does not say. The names are FFmpeg's.
_USUAL = {
    3: "FL FR FC", 5: "FL FR FC BL BR", 6: "FL FR FC LFE BL BR", 7: "FL FR FC LFE BC SL SR",
    8: "FL FR FC LFE BL BR SL SR",
}  # fmt: skip
_SIDES = {"L": (1.0, 0.0), "R": (0.0, 1.0)}
_MIDDLE = (math.sqrt(0.5),) * 2
_JUDGED_SAMPLES = 1 << 23  # Some 40 s of four channels.


def downmixed(
    blocks: Iterator[np.ndarray], channels: int, speakers: Sequence[str]
) -> Iterator[np.ndarray]:
    """Named speakers do not rule out B-format: FLAC calls any four channels quad."""
    first, count, weights = [], 0, None
    if could_be_b_format(channels):
        while count < _JUDGED_SAMPLES and (block := next(blocks, None)) is not None:
            first.append(block)
            count += block.size
        weights = b_format_weights(np.concatenate(first)) if first else None
    weights = downmix(channels, speakers) if weights is None else weights
    for block in itertools.chain(first, blocks):
        yield block @ weights


def downmix(channels: int, speakers: Sequence[str] = ()) -> np.ndarray:
    """Weights (channels, 2), which cannot clip. With no known speakers, sides alternate."""
    if len(speakers) != channels or not any(name.startswith(("F", "B", "S")) for name in speakers):
        speakers = _USUAL.get(channels, "").split() or ["LR"[n % 2] for n in range(channels)]
    sides = [name[-2] if name in ("FLC", "FRC") else name[-1:] for name in speakers]
    weights = np.array([_SIDES.get(side, _MIDDLE) for side in sides], np.float32)
    return weights / weights.sum(axis=0).max()
