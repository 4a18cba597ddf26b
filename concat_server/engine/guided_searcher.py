"""`search=guided`: one hop, from the input to the sound."""

import numpy as np
import scipy.fft

from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.dsp.band_envelopes import design
from concat_server.engine.dsp.features import FrontEnd
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.pitch_tracker import find_pitch, new_tuner
from concat_server.engine.dsp.target_analyser import Ear
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.paper_searcher import fit_of
from concat_server.engine.parameters import Settings
from concat_server.engine.playback.envelope_matcher import (
    follow_frame,
    follow_now,
    measure_voices,
    new_contour,
)
from concat_server.engine.playback.voice_allocation import hand_over
from concat_server.engine.playback.voice_gains import balance, new_blend
from concat_server.engine.playback.voices import FREE, NEW, new_voices
from concat_server.engine.search.guided.candidates import EMPTY, new_pool
from concat_server.engine.search.guided.grain_length import pace
from concat_server.engine.search.guided.index_lookup import new_lookup
from concat_server.engine.search.guided.particle_filter import new_swarm, resized, step
from concat_server.engine.search.guided.search_target import new_aim
from concat_server.engine.searcher import Part

PARTICLES = 10
_LOOK = 0.5  # Hops by which the search hears the input ahead of the voices...
_BASS_LOOK = 2.0  # ...and with `features=bass`, whose long window is slow to notice a new note.
_WANDER = 1.25  # The curve of `fit`, which would otherwise do too much near the top.
_CLEAR_FROM, _CLEAR = 0.7, 0.95  # Periodicity, over which being in tune comes to count.


class GuidedPart(Part):
    def __init__(
        self, corpus: Corpus, channel: np.ndarray, settings: Settings, seed: tuple[int, ...]
    ) -> None:
        analysis = self._analysis = corpus.analysis
        front_end, window = FrontEnd(analysis, leaning=True), analysis.window
        self._low = settings.latency == "low"
        # Grains are chosen for what is about to be played, which is heard this much earlier.
        hops_ahead = _BASS_LOOK if analysis.features == "bass" else _LOOK
        self._lookahead = 0 if self._low else int(hops_ahead * analysis.hop)
        self.latency = 0 if self._low else window + self._lookahead
        super().__init__(corpus, Ear(front_end, channel, window + self._lookahead))
        self._present = self.ear.frame[-window - self._lookahead :][:window]
        self._pool = new_pool(front_end, new_tuner(analysis, front_end))
        self._terms = self._pool.terms[0]
        self._swarm = new_swarm(settings.particles or PARTICLES, front_end.width, seed)
        self._whole = self._swarm
        self._lookup, self._aim = new_lookup(front_end.hz), new_aim(front_end.width)
        self._voices = new_voices(len(self.segment), window)
        self._blend = new_blend(front_end.fft_bins, window)
        self._contour = new_contour(analysis.rate, analysis.hop)
        design(self._contour.filters[0], float(analysis.rate))
        # Holding out for grains longer than the corpus's sounds would cost fit and gain nothing.
        some = corpus.index.members[:: len(corpus.index.members) // 1000 + 1]
        self._longest_hops = np.sort(corpus.index.outlook["life"][some])[len(some) * 9 // 10]
        self._settings, self._heard = settings, False
        self._scratch = np.zeros(window + self._lookahead, np.float32)
        self._read(settings)
        pace(self._terms, 0.0, 0.0)
        # Until there is input, grains are kept ready for a noise, so a first hit gets an answer.
        self.ear.frame[:] = np.random.default_rng(seed).normal(0, 0.01, len(self.ear.frame))
        front_end.describe(self.ear.frame, self.ear.target)

    def hop(self, now: int, settings: Settings) -> None:
        corpus, voices, pool, contour = self.corpus.view, self._voices, self._pool, self._contour
        if settings is not self._settings:
            self._read(settings)
        if (particles := self.share_of(len(self._whole.particles))) != len(self._swarm.particles):
            self._swarm = resized(self._whole, len(self._swarm.particles), particles)
        self._listen(now, settings)
        self.misfit = step(
            self._swarm, pool, self._lookup, self._aim, corpus, self.corpus.index, self.ear.target,
            self.coasting,
        )  # fmt: skip
        count = hand_over(voices, pool, corpus, self._swarm.leader, self._present, self._low)
        balance(self._blend, voices, pool, corpus, scipy.fft.rfft(voices.tapered[: count + 1]))
        measure_voices(contour, voices)
        if not self._low:
            end = now - self._lookahead
            follow_frame(contour, voices, pool.terms, self.ear.channel, end, self.segment)
        _book(
            voices.table,
            voices.playing[:count],
            pool.entries,
            pool.terms,
            contour.state,
            self.grains,
        )

    def shape(self, now: int, start: int, count: int, settings: Settings) -> None:
        if self._low:
            follow_now(
                self._contour, self._voices, self._pool.terms, self.ear.channel, now, start, count,
                self.segment,
            )  # fmt: skip

    def rest(self) -> None:
        super().rest()
        self._forget()
        self._voices.table["state"] = FREE
        self._voices.table["gain"] = 0

    def _listen(self, now: int, settings: Settings) -> None:
        """Below the gate, as when frozen, the last target stands."""
        terms, ear = self._terms, self.ear
        terms["frozen"] = frozen = (
            settings.freeze and self._heard and self._contour.state[0]["level"] > 0
        )
        if frozen or _loudest(ear.channel, now, self._scratch) < terms["gate_power"]:
            return
        if not self._heard:
            self._aim.past[:], self._heard = 0, True
        ear.listen(now, settings.pitch_shift)
        period_s, clarity = find_pitch(self._pool.tuner, ear.channel, now)
        terms["period_s"] = period_s / 2 ** (settings.pitch_shift / 12)
        clear = min(max((clarity - _CLEAR_FROM) / (_CLEAR - _CLEAR_FROM), 0), 1)
        terms["clarity"] = (
            clear * min(2 * (1 - terms["wander"]), 1) * (len(self._pool.tuner.zones) > 0)
        )

    def _read(self, settings: Settings) -> None:
        terms, analysis = self._terms, self._analysis
        hops = settings.grain_length / 1000 * analysis.rate / analysis.hop
        if settings.stay is not None:
            hops = 1 / max(1 - settings.stay, 1e-3)
        terms["grain_hops"] = min(max(hops, 1), self._longest_hops)
        terms["wander"] = (1 - fit_of(settings)) ** _WANDER
        terms["voices"], terms["iterations"] = settings.polyphony, settings.iterations
        terms["repeat_gap"], terms["variety"] = settings.repeat_gap, settings.variety
        terms["top_speed"], terms["attack"] = 2 ** (settings.transpose / 12), settings.attack
        terms["gate_power"] = 10 ** (settings.gate / 10)
        design(self._contour.filters[1], analysis.rate * 2 ** (settings.pitch_shift / 12))
        if settings.reset != self._settings.reset:
            self._forget()
        self._settings = settings

    def _forget(self) -> None:
        self._swarm.particles["members"] = self._swarm.leader["members"] = EMPTY
        self._aim.ghosts[:] = -1


@kernel
def _loudest(channel: np.ndarray, now: int, scratch: np.ndarray) -> float:
    """The power of the loudest quarter of the input that `scratch` has room for."""
    recall(channel, now - len(scratch), scratch)
    quarter, most = len(scratch) // 4, np.float32(0)
    for number in range(4):
        piece, energy = scratch[number * quarter : (number + 1) * quarter], np.float32(0)
        for i in range(quarter):
            energy += piece[i] * piece[i]
        most = max(most, energy)
    return float(most) / quarter


@kernel
def _book(
    voices: np.ndarray,
    playing: np.ndarray,
    entries: np.ndarray,
    terms: np.ndarray,
    contour_state: np.ndarray,
    grains: np.ndarray,
) -> None:
    """Reports the sounding grains, and paces the next jumps by them."""
    loudness, level, new_level = contour_state[0]["level"] * contour_state[0]["trim"], 0.0, 0.0
    for grain in grains:
        grain["gain"] = grain["level"] = 0
    for number, slot in enumerate(playing):
        voice, grain = voices[slot], grains[number]
        grain["window"], grain["position"] = entries[voice["entry"]]["window"], voice["position"]
        grain["gain"] = abs(voice["gain"]) * loudness
        grain["level"] = grain["gain"] * voice["rms"]
        level += grain["level"]
        new_level += grain["level"] * (voice["state"] == NEW)
    pace(terms[0], level, new_level)
