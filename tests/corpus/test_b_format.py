"""Ambisonic recordings, and other files of four channels that must not be taken for them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.corpus.audio_files import read_audio
from concat_server.corpus.decoding.downmix import downmix, downmixed
from tests.support.signals import RATE, noise, rms, tone, write


def placed(sound, degrees, order="ambix"):
    """From the front, anticlockwise."""
    x, y = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.outer(sound, [1, y, 0, x] if order == "ambix" else [0.5**0.5, x, y, 0])


def folded(sound):
    blocks = iter(np.array_split(sound.astype(np.float32), 3))
    return np.concatenate([*downmixed(blocks, sound.shape[1], ())])


@pytest.mark.parametrize("order", ["ambix", "fuma"])
@pytest.mark.parametrize(("suffix", "channels"), [("wav", 4), ("flac", 4), ("wav", 16)])
def test_each_sound_is_heard_alike_and_on_its_side(tmp_path, order, suffix, channels):
    turns = np.concatenate([placed(tone(300, 0.3), way, order) for way in (0, 90, 180, 270)])
    path = write(tmp_path / f"field.{suffix}", np.pad(turns, ((0, 0), (0, channels - 4))))
    front, left, back, right = heard = np.split(read_audio(path)[0], 4)
    levels = [rms(turn.mean(axis=1)) for turn in heard]
    assert min(levels) > 0.1 and min(levels) == pytest.approx(max(levels), rel=0.01)
    assert rms(left[:, 1]) < 0.001 and rms(right[:, 0]) < 0.001
    assert np.allclose(front, back[:, ::-1], atol=0.001)


@given(degrees=st.floats(0, 360), order=st.sampled_from(["ambix", "fuma"]))
def test_no_direction_is_lost_beside_a_sound_in_front(degrees, order):
    field = np.r_[placed(noise(0.2), 0, order), placed(tone(1100, 0.2), degrees, order)]
    assert rms(folded(field)[RATE // 5 :].mean(axis=1)) > 0.3 * rms(tone(1100, 0.2))


@pytest.mark.parametrize(
    "sound",
    [
        np.outer(tone(300), [1, 1, 0, 0]),
        np.outer(tone(300), [1, 0.9, 0.5, 0.4]),
        np.stack([tone(300), 0.5 * tone(700), 0.8 * tone(1500), 0.3 * tone(3000)], axis=1),
        np.stack([noise(1, seed=seed) for seed in range(4)], axis=1),
        np.zeros((100, 4)),
    ],
    ids=["one pair", "front and rear", "four instruments", "four microphones", "nothing"],
)
def test_other_files_keep_their_sides(sound):
    assert np.allclose(folded(sound), sound @ downmix(4), atol=1e-6)
