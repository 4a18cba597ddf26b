"""Each pair of the ways to play: what sounds, and when.

The input is three notes of one pitch. Every file has a pitch of its own, so the ear tells which of
them, or the input itself, is being played.
"""

import itertools

import numpy as np
import pytest

from concat_server.config.knobs import Knobs
from concat_server.corpus.rolling import Rolling
from concat_server.engine.dsp.features import Analysis
from concat_server.offline.render import Renderer
from tests.support.signals import RATE, corpus_of, db, rms, write

PLAYED, NEAR, FAR, OTHER = PITCHES_HZ = 494, 440, 370, 587
NOTES_S, NOTE_S, LEVEL, WHOLE_S = (0.3, 2.3, 4.3), 0.9, 0.3, 6.4
FILE_S, BEAT_S, DRONE_GRAIN_S = 1.3, 0.5, 0.19
WAYS = {
    "one_shot": {"one_shot": 1},
    "rolling": {},
    "drone": {"drone": 0.3, "map_x_axis": "pitch", "map_x": 1, "map_radius": 0.3},
    "quantise": {"quantise": 1},
    "layers": {},
    "mutes": {"mute/near": 1},
    "freeze": {"freeze": 1},
    "transpose": {"transpose": 7},
    "low": {"latency": "low"},
}


def note(hz, seconds, level=0.5):
    time = np.arange(round(seconds * RATE)) / RATE
    edges = np.minimum(np.minimum(time / 0.003, (seconds - time) / 0.02), 1)
    return (level * edges * np.sin(2 * np.pi * hz * time)).astype(np.float32)


class Heard:
    def __init__(self, folder, ways, seed=0):
        self.ways = ways
        knobs = Knobs().changed({name: v for way in ways for name, v in WAYS[way].items()})
        layers = {"main": corpus_of(folder / "kit", knobs.settings)}
        if "layers" in ways:
            layers["other"] = corpus_of(folder / "other.wav", knobs.settings)
        if "rolling" in ways:
            layers["live"] = Rolling("live", 30, Analysis.of(knobs.settings, RATE))
        notes = np.zeros((round(WHOLE_S * RATE), 1), np.float32)
        for at_s in NOTES_S:
            notes[round(at_s * RATE) :, 0][: round(NOTE_S * RATE)] = note(PLAYED, NOTE_S, LEVEL)
        renderer = Renderer.of(layers, knobs, 1, seed=seed)
        sound, grains = map(np.concatenate, zip(*renderer.pieces([notes]), strict=True))
        self.sound, self.hop_s = sound[:, 0, 0], renderer.hop / RATE
        self.grains = dict(zip(layers, np.split(grains, len(layers), axis=1), strict=True))

    def part(self, from_s, to_s):
        return self.sound[round(from_s * RATE) : round(to_s * RATE)]

    def pitches(self, from_s, to_s):
        """Those with over a twentieth of the power. Together they must have nearly all of it."""
        sound = self.part(from_s, to_s)
        power = np.abs(np.fft.rfft(sound * np.hanning(len(sound)))) ** 2
        hz = np.fft.rfftfreq(len(sound), 1 / RATE)
        shares = {one: power[np.abs(hz - one) < 22].sum() / power.sum() for one in PITCHES_HZ}
        assert sum(shares.values()) > 0.85, shares
        heard = {one for one, share in shares.items() if share > 0.05}
        if self.has("rolling") and PLAYED in heard and not self.has("one_shot", "mutes"):
            # Once the input's own past supplies the note, one wrong note fits as well as another.
            return {NEAR if one == FAR else one for one in heard}
        return heard

    def level_db(self, from_s, to_s):
        """Against the input's notes."""
        return db(rms(self.part(from_s, to_s)) / (LEVEL / np.sqrt(2)))

    def begins_s(self, after_s):
        return after_s + np.flatnonzero(np.abs(self.part(after_s, WHOLE_S)) > 0.01)[0] / RATE

    def has(self, *ways):
        return any(way in self.ways for way in ways)

    @property
    def of_the_files(self):
        return {FAR if self.has("mutes") else NEAR} | ({OTHER} if self.has("layers") else set())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs")
    for name, hz in (("kit/near", NEAR), ("kit/far", FAR), ("other", OTHER)):
        write(folder / f"{name}.wav", note(hz, FILE_S))
    return folder


def next_line_s(at_s):
    return np.ceil(at_s / BEAT_S) * BEAT_S


def check_notes(heard):
    """One-shots and the drone are never repitched, and the drone lies well under the notes."""
    wanted = (
        {PLAYED} if heard.has("transpose") and not heard.has("one_shot") else heard.of_the_files
    )
    under = heard.of_the_files if heard.has("drone") else set()
    for number, at_s in enumerate(NOTES_S):
        body = next_line_s(at_s) + 0.05, at_s + NOTE_S - 0.05
        if heard.has("rolling") and not number:  # So far, it could only echo the present.
            body = body[0], at_s + 0.5
        elif heard.has("rolling"):
            wanted = wanted | {PLAYED}
        assert wanted <= heard.pitches(*body) <= wanted | under, at_s
        assert heard.level_db(*body) == pytest.approx(0, abs=4), at_s


def check_starts(heard):
    """A shot starts at a sample. A search's sound may rise within the hop before."""
    if heard.has("drone"):
        assert heard.begins_s(0) < 0.1
        return
    early_s = 0.002 if heard.has("one_shot", "low") else heard.hop_s
    for at_s in NOTES_S[: 1 if heard.has("freeze") and not heard.has("one_shot") else None]:
        due_s = next_line_s(at_s) if heard.has("one_shot") and heard.has("quantise") else at_s
        assert -early_s < heard.begins_s(at_s - 0.25) - due_s < 0.01


def check_rests(heard):
    ring_s = FILE_S + 0.2 * heard.has("quantise") if heard.has("one_shot") else NOTE_S
    for at_s in NOTES_S:
        rest = at_s + ring_s + 0.1, at_s + 1.95
        if heard.has("one_shot"):
            assert heard.level_db(at_s + NOTE_S + 0.1, at_s + FILE_S - 0.05) > -7, "it rings out"
        if heard.has("freeze") and not heard.has("one_shot"):
            wanted = {PLAYED} if heard.has("transpose") else heard.of_the_files
            assert heard.pitches(*rest) == wanted | ({PLAYED} if heard.has("rolling") else set())
            assert heard.level_db(*rest) == pytest.approx(0, abs=4)
        elif heard.has("drone"):
            wanted = heard.of_the_files | ({PLAYED} if heard.has("rolling") else set())
            assert heard.pitches(*rest) == wanted and -22 < heard.level_db(*rest) < -9
        else:
            assert heard.level_db(*rest) < -60


def check_grid(heard):
    """A new grain is one whose place in the corpus does not follow from any in the hop before."""
    if heard.has("drone"):
        for line_s in (1.5, 3.5, 5.5):
            assert heard.begins_s(line_s - 0.1) == pytest.approx(line_s, abs=0.002)
            assert heard.level_db(line_s + DRONE_GRAIN_S + 0.02, line_s + BEAT_S) < -60
        return
    hop, starts_s = heard.hop_s * RATE, []
    for grains in heard.grains.values():
        for number, (before, now) in enumerate(itertools.pairwise(grains), 1):
            steps = (
                now["position"][now["level"] > 0, None] - before["position"][before["level"] > 0]
            )
            is_known = ((steps > 0.6 * hop) & (steps < 1.6 * hop)).any(axis=1)
            if (steps.size or heard.has("one_shot")) and not is_known.all():
                starts_s.append(number * heard.hop_s)
    off_s = (np.array(starts_s) + BEAT_S / 2) % BEAT_S - BEAT_S / 2
    assert len(off_s) >= 3 and np.abs(off_s).max() < 0.06, starts_s


def check_layers(heard):
    """With `transpose` all have one pitch, so only their grains tell them apart."""
    first, last = (round((NOTES_S[-1] + s) / heard.hop_s) for s in (0.3, NOTE_S - 0.1))
    for name, grains in heard.grains.items():
        assert (grains["level"][first:last].sum(axis=1) > 0.02).mean() > 0.8, name


@pytest.mark.parametrize("ways", [*itertools.combinations(WAYS, 2)], ids="+".join)
def test_what_sounds_and_when(folder, ways):
    heard = Heard(folder, ways)
    check_notes(heard)
    check_starts(heard)
    check_rests(heard)
    check_layers(heard)
    if heard.has("quantise"):
        check_grid(heard)


@pytest.mark.parametrize("seed", range(1, 6))
def test_layers_that_reach_the_same_note_do_not_cancel(folder, seed):
    heard = Heard(folder, ("layers", "transpose"), seed)
    assert min(heard.level_db(at_s + 0.25, at_s + 0.85) for at_s in NOTES_S) > -4


@pytest.mark.parametrize("seed", range(1, 10))
def test_under_a_held_note_a_quantised_grain_lasts_until_the_next_line(folder, seed):
    """Or a spare voice, on a wrong note, would take over."""
    check_notes(Heard(folder, ("quantise", "layers"), seed))


@pytest.mark.parametrize("seed", range(1, 10))
def test_a_repitched_grain_is_ready_for_a_note_between_two_lines(folder, seed):
    heard = Heard(folder, ("quantise", "transpose"), seed)
    check_notes(heard)
    check_starts(heard)
