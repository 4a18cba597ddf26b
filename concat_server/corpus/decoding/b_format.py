"""Tells ambisonic B-format by its sound, since few such files say what they are.

Its first channel, W, hears everything. The next three hear the same sounds by direction, in either
polarity, so adding them up as speakers would cancel some.
"""

import math

import numpy as np

_FRAME = 1024
# The power of the three over W's: 1 in AmbiX and 2 in FuMa, less a microphone's errors.
_LEAST, _FUMA_FROM, _MOST = 0.6, 1.5, 2.6
_UNHEARD, _MOST_UNHEARD = 8.0, 0.2  # A sound this much stronger in the three is missing from W.


def could_be_b_format(channels: int) -> bool:
    return channels >= 4 and math.isqrt(channels) ** 2 == channels


def b_format_weights(sound: np.ndarray) -> np.ndarray | None:
    """Weights (channels, 2) for microphones that face left and right; None for another sound."""
    frames = sound[: len(sound) // _FRAME * _FRAME, :4].T.reshape(4, -1, _FRAME)
    powers = np.einsum("cfn,cfn->c", frames, frames, dtype=float)
    if not powers[0] or not _LEAST < (ratio := powers[1:].sum() / powers[0]) < _MOST:
        return None
    are_pairs = _are_alike(powers[:2], 1.6) and _are_alike(powers[2:], 2.0)
    if are_pairs or powers[2:].sum() < 0.1 * powers[0] or _unheard(frames) > _MOST_UNHEARD:
        return None
    weights = np.zeros((sound.shape[1], 2), np.float32)
    # In either order the mid signal is W, so a wrong guess costs width and no sound.
    weights[0], across = (math.sqrt(2), 2) if ratio > _FUMA_FROM else (1, 1)
    weights[across] = 1, -1
    return weights / (weights[0, 0] + 1)


def _are_alike(powers: np.ndarray, within: float) -> bool:
    return bool(powers.max() <= within * powers.min())


def _unheard(frames: np.ndarray) -> float:
    """The share of the three's power that is at times and pitches where W has next to none."""
    missing = whole = 0.0
    for at in range(0, frames.shape[1], 64):
        spectra = np.fft.rfft(frames[:, at : at + 64] * np.hanning(_FRAME))[..., :-1]
        bands = (np.abs(spectra) ** 2).reshape(4, -1, 4).sum(axis=2)
        three = bands[1:].sum(axis=0)
        missing, whole = missing + three[three > _UNHEARD * bands[0]].sum(), whole + three.sum()
    return missing / whole
