"""One layer of a deck: its corpus, its settings, and all that starts its voices."""

import math
import threading

import numpy as np

from concat_server.engine.beats import Beats
from concat_server.engine.controls import Controls
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.corpus.layer_index import LayerIndex, take_offer
from concat_server.engine.direct.answers import Answers
from concat_server.engine.direct.attack_choice import AttackChooser
from concat_server.engine.direct.drone import Drone, start_drone_grains
from concat_server.engine.direct.key_shots import KeyShots, play_keys
from concat_server.engine.direct.one_shots import OneShots, answer_hit, shorten_shots
from concat_server.engine.direct.ringing import Ringing, keep_ringing
from concat_server.engine.effects.match_eq import MatchEq
from concat_server.engine.effects.pan_follower import PanFollower
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng
from concat_server.engine.kernels.structs import Floats2D, Struct, aligned
from concat_server.engine.listening.hits import NO_HIT
from concat_server.engine.listening.input_analysis import InputAnalysis
from concat_server.engine.parameters import AXES, MAX_VOICES, Settings
from concat_server.engine.searcher import Searcher, schedule_search
from concat_server.engine.strip import Strip, wet_gain
from concat_server.engine.voices.pool import GrainReport, VoiceGroup, VoicePool


class Layer(Struct):
    """`grains` has a row of reports for each search. The first takes in one-shots and the drone."""

    controls: Controls
    strip: Strip
    gain: float
    input: InputAnalysis
    index: LayerIndex
    has_new_windows: bool
    searchers: list[Searcher]
    one_shots: OneShots
    keys: KeyShots
    drone: Drone
    groups: list[VoiceGroup]
    bus: Floats2D
    eq: MatchEq
    pan: PanFollower

    def __init__(
        self, number: int, source: Source, settings: Settings, *, strip: Strip,
        heard: InputAnalysis, pool: VoicePool, beats: Beats, answers: Answers, first_file: int,
        seed: int,
    ) -> None:  # fmt: skip
        self.number, self.strip, self.input, self.controls = number, strip, heard, strip.controls
        self.corpus = corpus = source.opened(heard.feed.input.remember(source.history_s))
        self.files = slice(first_file, first_file + len(corpus.files))
        self.index, self.bus = LayerIndex(corpus.view), aligned(2, pool.timing.cell)
        self.grains = np.zeros((len(heard.listeners), MAX_VOICES), GrainReport.dtype)
        self.played = np.zeros(len(corpus.files))
        stereo, self.groups, self.searchers = source.analysis.stereo, [], []

        def new_group(row: int, home: float, sides: int) -> VoiceGroup:
            reports = self.grains[row]
            group = pool.new_group(corpus.view, self.controls, reports, home, sides, self.played)
            self.groups = [*self.groups, group]
            return group

        def new_ringing(stream: int) -> Ringing:
            group, rng = (
                new_group(0, 0.5, 1 if stereo == "mono" else 2),
                Rng((seed, number, stream)),
            )
            return Ringing(pool=pool, group=group, index=self.index, rng=rng)

        for side, listener in enumerate(heard.listeners):
            home, stream = (side, side) if stereo == "independent" else (0.5, 2)
            group, tails = (new_group(side, home, 1 + (stereo == "linked")) for _ in range(2))
            searcher = Searcher(
                pool, group, tails, self.index, corpus, listener, settings, (seed, number, stream)
            )
            self.searchers = [*self.searchers, searcher]
        shot = new_ringing(3)
        chooser = AttackChooser(
            self.index, self.controls, heard.hits, answers, first_file, shot.rng
        )
        self.one_shots = OneShots(ringing=shot, chooser=chooser, hits=heard.hits, beats=beats)
        self.drone, self.keys = (
            Drone(new_ringing(4)),
            KeyShots(new_ringing(5), self.one_shots, heard.feed.synth),
        )
        self.eq = MatchEq(self.controls, pool, self.groups, heard.powers)
        self.pan = PanFollower(self.controls, pool.timing, heard.feed)
        self._axes = AXES.index(settings.map_x_axis), AXES.index(settings.map_y_axis)
        self._muted, self._lock = np.zeros(len(corpus.files), bool), threading.Lock()
        corpus.grow(self._gate_power)
        self._offer()

    def mute(self, muted: np.ndarray) -> None:
        """By a flag for each file. It takes some milliseconds."""
        with self._lock:
            if not np.array_equal(muted, self._muted):
                self._muted = muted.copy()
                self._offer()

    def grow(self) -> None:
        """Brings a corpus that grows with the input up to date."""
        with self._lock:
            if self.corpus.grow(self._gate_power):
                self._offer()

    @property
    def _gate_power(self) -> float:
        """For the input's history, which is from before its gain."""
        return self.controls.gate_power / self.controls.input_level**2

    def _offer(self) -> None:
        self.offered = self.corpus.playable(self._axes, self._muted)
        self.is_empty = not (len(self.offered.members) or self._muted.any())
        self.index.handover.offer(self.offered)
        self.index.handover.free(self.index, "playable")


@kernel
def take_controls(layer: Layer, is_teaching: bool) -> None:
    """A search fades out when one-shots take over."""
    controls, hits = layer.controls, layer.input.hits
    layer.gain = wet_gain(layer.strip)
    layer.has_new_windows = take_offer(layer.index)
    for searcher in layer.searchers:
        searcher.group.amount = 1.0 if layer.index.has_windows and not controls.one_shot else 0.0
        searcher.tails.amount, searcher.tails.sign = searcher.group.amount, searcher.group.sign
    layer.one_shots.ringing.group.amount = layer.keys.ringing.group.amount = 1.0
    layer.drone.ringing.group.amount = controls.drone
    for group in layer.groups:
        if not group.count:  # Nothing is sounding, so nothing need glide.
            group.fader.value = group.fader.first_pole = layer.gain * group.amount * group.sign
    if controls.one_shot or is_teaching:
        hits.floor = min(hits.floor, 2 * math.sqrt(controls.gate_power))


@kernel
def schedule(layer: Layer) -> None:
    """Starts, stops and weighs its voices, for one cell."""
    controls, index, shots = layer.controls, layer.index, layer.one_shots
    cells_ahead = layer.input.powers.ahead if controls.match_eq else 0
    for searcher in layer.searchers:
        schedule_search(searcher, layer.gain * searcher.group.amount > 0, cells_ahead)
    play_keys(layer.keys, controls.one_shot != 0 and layer.gain > 0 and index.has_windows)
    for ringing in (shots.ringing, layer.keys.ringing):
        if ringing.group.count:
            keep_ringing(ringing, layer.has_new_windows)
            if layer.has_new_windows and index.playable.lap:
                shorten_shots(ringing)
    if layer.drone.ringing.group.count:
        keep_ringing(layer.drone.ringing, layer.has_new_windows)
    if layer.gain and index.has_windows:
        if controls.one_shot and shots.hits.news != NO_HIT:
            answer_hit(shots)
        if controls.drone and shots.hits.timing.step == 0:
            start_drone_grains(layer.drone)
