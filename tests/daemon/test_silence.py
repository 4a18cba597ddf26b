"""Silence is judged by the output, and the master is the last fader."""

import numpy as np
import pytest

from concat_server.config.knobs import Knobs
from concat_server.config.presets.preset import read_preset
from concat_server.corpus.build import Built
from concat_server.daemon.silence import Levels, why_silent
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError
from tests.support.signals import corpus_of, tone

DECK = {"main": Built(None, [], ["a.wav"], 1.0, {}, [])}


@pytest.mark.parametrize(
    ("values", "levels_db", "cause"),
    [
        ({}, (-20, -20, -20), ""), ({"one_shot": 1}, (-20, -20, -120), "one_shot"),
        ({"one_shot": 1}, (-120, -120, -30), ""), ({"freeze": 1}, (-20, -20, -120), "freeze"),
        ({"freeze": 1}, (-120, -120, -20), ""),
        ({"note_blend": 1}, (-20, -200, -200), "note_blend"),
        ({"note_blend": 1}, (-200, -200, -200), "input"), ({"gate": -5}, (-20, -20, -200), "gate"),
        ({"mix": 0.5, "layer/main": 0}, (-20, -20, -23), ""),
        ({"mix": 0.5, "gate": -5}, (-20, -20, -23), ""),
        ({"layer/main": 0}, (-20, -20, -20), "layers"),
        ({"master": -40, "output_gain": -15}, (-30, -30, -85), "master"),
        ({"master": -70, "bypass": 1}, (-20, -20, -90), "master"),
        ({"output_gain": -80, "bypass": 1}, (-20, -20, -20), ""),
        ({"input_gain": -36}, (-40, -76, -200), "input_gain"), ({}, (-20, -20, -200), "corpus"),
    ],
)  # fmt: skip
def test_the_cause_that_is_given(values, levels_db, cause):
    assert (
        why_silent(Knobs().changed(values), DECK, b"\0", 0, Levels(*levels_db)).silent_by == cause
    )


@pytest.mark.parametrize("values", [{"output_gain": 24.0}, {"bypass": 1}])
def test_the_master_comes_after_the_limiter_and_the_bypass(scale_file, values):
    def played(master):
        settings = Settings().changed({**values, "master": master})
        sound = np.stack([tone(440)] * 2, axis=1)
        Engine(corpus_of(scale_file, settings), settings).process(
            sound, out := np.zeros_like(sound)
        )
        return out

    assert played(0.0).any() and np.allclose(played(-20.0), played(0.0) / 10, atol=1e-6)


@pytest.mark.parametrize("text", ["params: {master: -6}", "modulation: [{to: master, depth: 1}]"])
def test_no_preset_names_the_master(tmp_path, text):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ConcatError, match=r"p.yaml:1: no \w+ moves master"):
        read_preset(tmp_path / "p.yaml")
