"""The guided search's playback: one hop, from the leading particle to the sound."""

import math

import numpy as np

from concat_server.engine.beats import CUT_S
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.corpus.waveform_matching import new_waveform_matcher
from concat_server.engine.dsp.band_envelopes import design
from concat_server.engine.dsp.features import Analysis, hann
from concat_server.engine.dsp.fft import rfft
from concat_server.engine.dsp.target_analyser import TargetAnalyser
from concat_server.engine.kernels.jit import kernel, unchecked
from concat_server.engine.parameters import MAX_SHIFT_SEMITONES, Settings
from concat_server.engine.playback.frame_follower import follow_frame, new_frame_follower
from concat_server.engine.playback.instant_follower import follow_now, new_instant_follower
from concat_server.engine.playback.recency import new_recency, update_spectrum
from concat_server.engine.playback.voice_allocation import allocate_voices, new_allocator
from concat_server.engine.playback.voice_gains import balance, new_voice_gains
from concat_server.engine.playback.voice_mixer import foretell, new_voice_mixer
from concat_server.engine.playback.voices import FFT_BATCH, FREE, LEAVING, NEW, new_voices
from concat_server.engine.search.guided.candidates import Candidates
from concat_server.engine.search.guided.grain_length import pace_grains
from concat_server.engine.search.guided.grounds import share_of


class Player:
    """Fills `segment`. The frame that it plays to ends `lookahead` before the analyser's."""

    def __init__(
        self,
        corpus: CorpusView,
        analysis: Analysis,
        analyser: TargetAnalyser,
        lookahead: int,
        home: float,
        settings: Settings,
        segment: np.ndarray,
    ) -> None:
        hop, extractor = segment.shape[1], analyser.extractor
        self._corpus, self._analyser, self._segment = corpus, analyser, segment
        self._rate = analysis.rate
        self._lookahead, self._at_once, rate = lookahead, settings.latency == "low", analysis.rate
        self._window = analyser.frame[-analysis.window - lookahead :][: analysis.window]
        self._frame, self._repitched = self._window[-2 * hop :], np.zeros(2 * hop, np.float32)
        self._repitched_by, self._is_fresh = 0.0, False
        self._voices = new_voices(analysis, hop, at_once=self._at_once)
        self._allocator = new_allocator(hop, at_once=self._at_once)
        self._waveforms = new_waveform_matcher(rate, analysis.hop)
        self._gains = new_voice_gains(extractor, analysis, 2 * hop)
        new_follower = new_instant_follower if self._at_once else new_frame_follower
        self._matcher, self._envelopes = new_follower(rate, hop)
        cell, cell_s = hop // self._envelopes.cells, self._envelopes.cell_s
        self._mixer = new_voice_mixer(cell, cell_s, home, settings.spread)
        design(self._envelopes.filters[0], float(rate), self._envelopes.q)
        self._target_recency = new_recency(
            extractor.hz, extractor.zones[-1].taper, rate, self._envelopes, keeps_level=False
        )
        hz = np.arange(1, self._gains.sums.bins + 1) * rate / (2 * hop)
        self._frame_recency = new_recency(
            hz, self._voices.heard_taper, rate, self._envelopes, keeps_level=True
        )
        cut = min(round(CUT_S * rate), hop)
        self._cut, self._was_cut = hann(2 * cut)[:cut], False
        self._allocate_voices, self._balance = unchecked(allocate_voices), unchecked(balance)
        self._follow_frame, self._follow_now = unchecked(follow_frame), unchecked(follow_now)

    @property
    def is_sounding(self) -> bool:
        return bool(self._matcher.state[0]["level"] > 0)

    def read(self, settings: Settings) -> None:
        """A voice follows the band of the input that it stands for, wherever its pitch is."""
        shift = settings.pitch_shift + settings.grain_pitch
        speed = 2 ** (min(max(shift, -MAX_SHIFT_SEMITONES), MAX_SHIFT_SEMITONES) / 12)
        design(self._envelopes.filters[1], self._rate * speed, self._envelopes.q)

    def listen(self, now: int, settings: Settings) -> None:
        """Call it when the analyser has listened."""
        analyser, self._is_fresh, self._repitched_by = self._analyser, True, settings.grain_pitch
        if self._at_once:
            update_spectrum(self._target_recency, self._envelopes, analyser.target)
        if settings.grain_pitch:  # Repitched voices are balanced against an input moved as far.
            shift = settings.pitch_shift + settings.grain_pitch
            analyser.hear(now - self._lookahead, now, shift, self._repitched)

    def hop(
        self,
        now: int,
        candidates: Candidates,
        leader: np.ndarray,
        grain_pitch: float,
        grains: np.ndarray,
        line: int | None,
    ) -> None:
        """New grains fade in over the hop, or else take over at sample `line` of it."""
        corpus, voices, matcher = self._corpus, self._voices, self._matcher
        if self._was_cut:
            voices.gates[:], self._was_cut = 1, False
        frame = self._repitched if self._repitched_by else self._frame
        count = self._allocate_voices(
            self._allocator, self._waveforms, voices, candidates, corpus, leader, frame,
            -1 if line is None else line,
        )  # fmt: skip
        rows = count + 1 if count % FFT_BATCH == 0 else (count // FFT_BATCH + 1) * FFT_BATCH
        spectra = rfft(voices.tapered[:rows])[: count + 1]
        if self._at_once and self._is_fresh:
            update_spectrum(self._frame_recency, self._envelopes, spectra[0, 1:])
        # A frozen frame cannot follow `grain_pitch`, and then the search's shares stand.
        is_deaf, self._is_fresh = grain_pitch != self._repitched_by, False
        self._balance(self._gains, voices, candidates, corpus, spectra, self._window, is_deaf)
        if line is not None:
            self._cut_at(line)
        if not self._at_once:
            self._follow_frame(
                matcher, self._envelopes, self._mixer, voices, candidates.state,
                self._analyser.channel, now - self._lookahead, self._segment,
            )  # fmt: skip
        _book(
            voices.table, voices.playing[:count], candidates.entries, candidates.state,
            matcher.state, matcher.trim, corpus.takes, corpus.hop, grains,
        )  # fmt: skip

    def shape(self, now: int, start: int, count: int, search_state: np.ndarray) -> None:
        if self._at_once:
            self._follow_now(
                self._matcher, self._envelopes, self._mixer, self._voices, search_state,
                self._analyser.channel, now, start, count, self._segment,
            )  # fmt: skip

    def foretell(self, gain: float, coming: np.ndarray) -> None:
        voices = self._voices
        foretell(self._mixer.gains, voices.table, voices.sound, self._segment, gain, coming)

    def _cut_at(self, line: int) -> None:
        voices, rise, hop = self._voices, self._cut, self._segment.shape[1]
        coming, going, self._was_cut = voices.gates[NEW], voices.gates[LEAVING], True
        coming[:line], coming[line : line + len(rise)] = 0, rise
        gone = min(line + len(rise), hop)
        going[gone - len(rise) : gone], going[gone:] = rise[::-1], 0
        if line + len(rise) > hop:  # The next hop will not know of this gate.
            voices.sound[voices.table["state"] == NEW, :, hop:] *= coming[hop:]

    def stop(self) -> None:
        self._voices.table["state"], self._voices.table["gain"] = FREE, 0


@kernel
def _book(
    voices: np.ndarray,
    playing: np.ndarray,
    entries: np.ndarray,
    state: np.ndarray,
    matcher_state: np.ndarray,
    trim: np.ndarray,
    takes: np.ndarray,
    hop: int,
    grains: np.ndarray,
) -> None:
    """Reports each layer's grains as if it played by itself, and paces the next jumps by them."""
    loudness, level, new_level = matcher_state[0]["level"] * trim[0]["gain"], 0.0, 0.0
    for layer in range(len(grains)):
        first, number = takes[-1]["first"] * layer, 0
        for grain in grains[layer]:
            grain["gain"] = grain["level"] = 0
        for slot in playing:
            voice, grain = voices[slot], grains[layer, number]
            if voice["layer"] != layer:
                continue
            grain["window"] = entries[voice["entry"]]["window"] - first
            grain["position"] = max(voice["position"] - first * hop, 0)
            grain["gain"] = abs(voice["gain"]) * loudness
            grain["level"] = grain["gain"] * voice["rms"]
            level, number = level + grain["level"], number + 1
            new_level += grain["level"] * (voice["state"] == NEW)
            alone = 1 / math.sqrt(share_of(state[0], layer))
            grain["gain"], grain["level"] = grain["gain"] * alone, grain["level"] * alone
    pace_grains(state[0], level, new_level)
