import numpy as np
import pytest

from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError
from concat_server.offline import driedger
from tests.support.daemon import run
from tests.support.signals import RATE, corpus_of, db, peak_hz, rms, tone
from tests.support.signals import write as write_sound

SETTINGS = Settings(stereo="mono", iterations=20, polyphony=2)


def by_the_equations(templates, target, gains, rounds, voices, gap, reach):
    hops, windows = gains.shape
    for iteration in range(rounds):
        shrink, before = 1 - (iteration + 1) / rounds, gains.copy()
        for t, k in np.ndindex(hops, windows):
            if before[t, k] < before[max(t - gap, 0) : t + gap + 1, k].max():
                gains[t, k] *= shrink
        for row in gains:
            row[row < np.sort(row)[-voices]] *= shrink
        padded = np.pad(gains, reach)
        gains = sum(padded[i : i + hops, i : i + windows] for i in range(2 * reach + 1))
        gains = gains * ((target / (gains @ templates)) @ templates.T) / templates.sum(axis=1)
    return gains


def test_activations_match_the_equations():
    templates, target = np.split(np.random.default_rng(1).random((50, 16), np.float32), [30])
    settings = SETTINGS.changed({"iterations": 5})
    ours = driedger.activate(templates, target, np.zeros(30), settings, np.random.default_rng(2))
    start = np.random.default_rng(2).random((20, 30), np.float32).astype(float)
    assert ours == pytest.approx(by_the_equations(templates, target, start, 5, 2, 3, 3), rel=1e-3)


def test_follows_the_input_in_time_pitch_and_level(scale_file):
    sound = np.concatenate([tone(330), tone(0), tone(659)])[:, None]
    out = driedger.render_driedger(sound, corpus_of(scale_file, SETTINGS), SETTINGS).sound
    first, rest, last = np.split(out, 3)
    assert [peak_hz(first), peak_hz(last)] == pytest.approx([330, 659], rel=0.02)
    assert rms(rest[1024:-1024]) < 0.001
    assert db(rms(out) / rms(sound)) == pytest.approx(0, abs=6)


def test_refuses_with_an_estimate(scale_file):
    a_month = np.broadcast_to(np.float32(0), (30 * 86_400 * RATE, 1))
    with pytest.raises(ConcatError, match=r"would need about 11\d\d\.\d\d GB of memory for 15 s"):
        driedger.render_driedger(a_month, corpus_of(scale_file, SETTINGS), SETTINGS)


def test_from_the_command_line_with_a_plot(tmp_path, scale_file):
    from matplotlib.image import imread

    source, picture = write_sound(tmp_path / "in.wav", tone(440)), tmp_path / "look.png"
    words = ("--corpus", scale_file, "--method", "driedger", "--plot", picture)
    result = run("render", source, tmp_path / "out.wav", *words)
    assert result.returncode == 0, result.stderr
    assert all(third.std() > 0.05 for third in np.array_split(imread(picture)[..., :3], 3))
