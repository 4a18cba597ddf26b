"""Taught hits, by what comes out."""

import warnings

import numpy as np
import pytest

from concat_server import Concatenator, ConcatError
from tests.support.command import command
from tests.support.mouth import KIT_HZ, lay_out, syllable
from tests.support.signals import RATE, laid, noise, peak_hz, sine, struck, tone, write

LATENCIES = ["normal", "low"]


@pytest.fixture(scope="module")
def preset(tmp_path_factory):
    return lay_out(tmp_path_factory.mktemp("taught"))


def answers_to(instrument, hits, step_s=0.3):
    """The pitch of each, or 0."""
    sound = laid(step_s * (len(hits) + 2), *((step_s * n, x) for n, x in enumerate(hits, 1)))
    heard = instrument.process(sound)[instrument.latency :, 0]
    pieces = (heard[round(step_s * n * RATE) :][: RATE // 10] for n in range(1, len(hits) + 1))
    return [round(peak_hz(piece), -2) if np.abs(piece).max() > 1e-3 else 0 for piece in pieces]


@pytest.mark.parametrize("latency", LATENCIES)
def test_new_hits_of_any_strength_go_to_the_files_that_they_were_taught(preset, latency):
    dice = np.random.default_rng(0)
    names = dice.choice([*KIT_HZ], 30)
    hits = [syllable(name, 10 + n, dice.uniform(0.05, 0.9)) for n, name in enumerate(names)]
    instrument = Concatenator(preset=preset, rate=RATE, latency=latency)
    assert answers_to(instrument, hits) == [KIT_HZ[name] for name in names]


@pytest.mark.parametrize("rate", [8000, 48_000, 96_000])
def test_examples_are_heard_at_any_rate(preset, rate):
    hit = struck(np.sin(2 * np.pi * 110 * np.arange(rate // 4) / rate), 0.04 * rate / RATE)
    hit += struck(noise(0.25, rate), 0.04 * rate / RATE) / 300
    instrument = Concatenator(preset=preset, rate=rate, window=512)
    assert np.abs(instrument.process(np.pad(hit / 3, rate // 4))).max() > 0.1


def test_a_hit_like_no_example_is_answered_as_if_nothing_were_taught(tmp_path):
    preset = lay_out(tmp_path)
    preset.write_text(
        "corpus: kit\nparams: {one_shot: 1}\nanswers: {play: hat, examples: kicks.wav}"
    )
    hits = [syllable(name, 9) for name in ("kick", "whistle", "hat")]
    untaught = answers_to(Concatenator(tmp_path / "kit", rate=RATE, one_shot=1), hits)
    assert untaught == [200, 3000, 3000]
    assert answers_to(Concatenator(preset=preset, rate=RATE), hits) == [900, 3000, 3000]


def test_strength_chooses_among_an_answer_s_files_and_variety_takes_turns(tmp_path):
    preset = lay_out(tmp_path)
    for name, hz, level in (("soft", 3400, 0.08), ("twin", 3800, 0.5)):
        write(tmp_path / f"kit/kick {name}.wav", level * struck(sine(hz, 0.2), 0.04))
    hits = [syllable("kick", 5, level) for level in (0.05, 0.4, 0.4, 0.4, 0.4, 0.06)]
    soft, *loud, last = answers_to(Concatenator(preset=preset, rate=RATE, fit=1), hits)
    assert soft == last == 3400 and {*loud} in ({3000}, {3800})
    _, *loud, _ = answers_to(Concatenator(preset=preset, rate=RATE, variety=0.7), hits)
    assert loud[:2] == loud[2:] and {*loud} == {3000, 3800}


def test_a_muted_answer_is_silent_and_other_layers_keep_out_of_it(tmp_path):
    preset = lay_out(tmp_path)
    write(tmp_path / "gong.wav", struck(sine(5000, 0.2), 0.04))
    layers = "corpus: [{layer: other, path: gong.wav}, kit]"
    preset.write_text(preset.read_text().replace("corpus: kit", layers))
    instrument, hits = Concatenator(preset=preset, rate=RATE), [syllable(x, 7) for x in KIT_HZ]
    assert answers_to(instrument, hits) == [3000, 200, 900]
    instrument.mute("snare")
    instrument.set(latency="low")
    assert answers_to(instrument, hits) == [3000, 0, 900]


@pytest.mark.parametrize(
    ("sound", "cause"),
    [
        (None, "cannot read"),
        (np.zeros(RATE), "is silent"),
        (noise(2), "holds no hit"),
        (tone(200, 2) * np.linspace(0, 1, 2 * RATE), "holds no hit"),
        (laid(1, (0.2, syllable("hat", 1, 0.005))), "far fainter"),
        (b"not sound", "bad.wav"),
    ],
    ids=["missing", "silent", "steady", "swell", "faint", "garbage"],
)
def test_a_bad_example_is_named_and_the_rest_plays(tmp_path, sound, cause):
    preset = lay_out(tmp_path)
    preset.write_text(preset.read_text().replace("[hats.wav]", "[bad.wav, hats.wav]"))
    if isinstance(sound, bytes):
        (tmp_path / "bad.wav").write_bytes(sound)
    elif sound is not None:
        write(tmp_path / "bad.wav", sound)
    with pytest.warns(UserWarning, match=f"answer 'hat.wav': .*{cause}") as caught:
        instrument = Concatenator(preset=preset, rate=RATE)
    assert len(caught) == 1 and "bad.wav" in str(caught[0].message)
    assert answers_to(instrument, [syllable(name, 7) for name in KIT_HZ]) == [*KIT_HZ.values()]


def test_an_answer_with_no_file_is_named_by_check_and_render(tmp_path):
    preset = lay_out(tmp_path)
    preset.write_text(preset.read_text().replace("play: snare", "play: snar"))
    played = write(tmp_path / "in.wav", laid(1, (0.3, syllable("kick", 8))))
    for words in (["check", preset], ["render", played, tmp_path / "out.wav", "--preset", preset]):
        result = command(*words)
        assert (
            "answer 'snar': no file in this corpus matches 'snar'" in result.stderr + result.stdout
        )
    assert result.returncode == 0
    assert command("render", played, tmp_path / "kicks.wav", "--preset", preset).returncode != 0
    with warnings.catch_warnings(action="ignore"):
        instrument = Concatenator(preset=preset, rate=RATE)
    kick, snare = answers_to(instrument, [syllable("kick", 8), syllable("snare", 8)])
    assert kick == 3000 and snare


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{examples: a.wav}", "needs 'play:'"),
        ("{play: a, example: a.wav}", "did you mean 'examples'"),
        ("{play: a, note: 128}", "127"),
        ("{play: a, note: 36}", "note 36 is given to two answers"),
        ("{play: SNARE}", "has two answers"),
        ("kick", "name: value"),
    ],
)
def test_a_slip_in_the_list_is_refused_by_its_line(tmp_path, text, cause):
    with pytest.raises(ConcatError, match=f"taught.yaml:7: .*{cause}"):
        Concatenator(preset=lay_out(tmp_path, f"  - {text}\n"))
