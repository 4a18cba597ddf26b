"""What goes on beside the sound, and may be late: rolling layers, freeing, and the meters."""

import threading

import numpy as np

from concat_server.audio.engine_driver import EngineDriver
from concat_server.audio.shared_state import CLOUD_POINTS, GRAIN_FIELDS, GRAIN_SLOTS, SharedState
from concat_server.engine.deck import Deck

_ROUND_S, _GRAINS_S, _METER_S = 0.025, 0.05, 0.1


class Upkeep:
    def __init__(self, driver: EngineDriver) -> None:
        self._driver, self.failure, shared = driver, "", driver.shared
        self._coasted_before, self._clipped_before = shared.coasted, shared.clipped
        self._grains_at = self._metered_at = 0
        self._energies: dict[int, float] = {}  # By strip.
        self._busy_s, self._is_over = 0.0, threading.Event()
        self._thread = threading.Thread(target=self._run, name="upkeep", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._is_over.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._is_over.wait(_ROUND_S):
                self.make_round()
        except Exception as error:
            self.failure = f"the engine failed: {error!r}"

    def make_round(self) -> None:
        driver, engine, shared = self._driver, self._driver.engine, self._driver.shared
        engine.tend()
        now, busy_s, deck = engine.now, driver.busy_s, engine.deck
        if now - self._grains_at >= _GRAINS_S * engine.rate:
            self._show_levels(deck, now - self._grains_at)
            self._grains_at = now
            shared.show_grains(_loudest_grains(deck))
        if (played_s := (now - self._metered_at) / engine.rate) >= _METER_S:
            shared.load = (busy_s - self._busy_s) / played_s
            shared.misfit = deck.layers[0].searchers[0].misfit
            shared.shed = 1 - driver.governor.effort
            shared.coasted = self._coasted_before + engine.coasted
            shared.clipped = self._clipped_before + sum(ring.clipped for ring in engine.inputs)
            self._metered_at, self._busy_s = now, busy_s
            _show_rolling(shared, deck)

    def _show_levels(self, deck: Deck, frames: int) -> None:
        before, self._energies = self._energies, {x.address: x.energy for x in deck.strips}
        for levels, strip in zip(self._driver.shared.levels, deck.strips, strict=False):
            energy = max(self._energies[strip.address] - before.get(strip.address, 0), 0)
            levels[:], strip.peak = ((energy / frames / 2) ** 0.5, strip.peak), 0


def _loudest_grains(deck: Deck) -> np.ndarray:
    rows = [np.zeros((0, GRAIN_FIELDS))]
    for layer in deck.layers:
        grains, playable = layer.grains[layer.grains["level"] > 0], layer.index.playable
        if playable:
            files, seconds = layer.corpus.locate(grains["window"])
            cells, levels = playable.hints["cell"][grains["window"]], layer.gain * grains["level"]
            rows.append(np.column_stack([layer.files.start + files, seconds, levels, cells]))
    table = np.concatenate(rows)
    return table[np.argsort(-table[:, 2])[:GRAIN_SLOTS]]


def _show_rolling(shared: SharedState, deck: Deck) -> None:
    """Which layers are empty, and where the rolling ones lie on the map."""
    shared.empty_layers = sum(layer.is_empty << layer.number for layer in deck.layers)
    for layer in deck.layers:
        offered = layer.offered
        some = offered.members[:: len(offered.members) // CLOUD_POINTS + 1][
            : CLOUD_POINTS * bool(offered.lap)
        ]
        shared.clouds[layer.number, : len(some)] = offered.hints["cell"][some]
        shared.cloud_counts[layer.number] = len(some)
