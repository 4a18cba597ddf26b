"""What a deck needs of a search."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from concat_server.engine.deck_layer import DeckLayer
from concat_server.engine.dsp.target_analyser import TargetAnalyser
from concat_server.engine.kernels.simd import aligned
from concat_server.engine.parameters import MAX_VOICES, Settings

GRAIN = np.dtype(
    [
        ("window", np.int64),  # The corpus window that is sounding.
        ("position", np.int64),  # Samples into the corpus; a grain that goes on advances by a hop.
        ("gain", np.float32),
        ("level", np.float32),  # RMS. Zero marks a voice that is not in use.
    ],
    align=True,
)
_FEWER_VOICES_BELOW, _KEPT_VOICES = 0.4, 5
_SWELLING = 1.04  # In power, from hop to hop.


class Searcher(ABC):
    """Follows one channel of the input with one set of voices, a hop at a time."""

    latency: int  # Samples by which its sound lags the input.

    def __init__(self, layers: Sequence[DeckLayer], analyser: TargetAnalyser, hop: int) -> None:
        self.layers = layers
        self.second_share = 0.0  # With two layers, the second's share of the power.
        self.analyser = analyser
        self.segment = aligned(2, hop)
        self.grains = np.zeros((len(layers), MAX_VOICES), GRAIN)
        self.effort, self.coasting = 1.0, False  # As on the deck.
        self.line: int | None = None  # With `quantise`, where in this hop grains may start.
        self.misfit = 0.0  # The last hop's divergence over the target's sum.
        self._awaited: float | None = None  # The power so far of a sound that `freeze` waits for.

    @property
    def has_territory(self) -> bool:
        """Whether each layer that it is playing still has something to play."""
        shares = 1 - self.second_share, self.second_share
        return all(
            layer.territory for layer, share in zip(self.layers, shares, strict=False) if share
        )

    def share_of(self, particles: int) -> int:
        """How many of its particles to use, at the present effort."""
        return min(max(round(self.effort * particles), 2), particles)

    def voices_of(self, polyphony: int) -> int:
        """How many voices to play. They are the last thing to go, and only those above five."""
        share = min(self.effort / _FEWER_VOICES_BELOW, 1.0)
        return max(round(share * polyphony), min(polyphony, _KEPT_VOICES))

    def is_frozen(self, settings: Settings, *, has_sound: bool) -> bool:
        """Call it once a hop. A sound that was waited for is held at its top, not at its edge."""
        if not (settings.freeze and has_sound):
            self._awaited = 0.0 if settings.freeze else None
            return False
        if self._awaited is not None:
            power = float(np.vdot(self.analyser.target, self.analyser.target))
            self._awaited = power if power > _SWELLING * self._awaited else None
        return self._awaited is None

    @abstractmethod
    def hop(self, now: int, settings: Settings) -> None:
        """Fills `segment` with the hop of sound that plays from sample number `now`."""

    @abstractmethod
    def foretell(self, gain: float, coming: np.ndarray) -> None:
        """Adds the mid signal of `segment` to `coming`, and then how it would go on unchanged."""

    def shape(self, now: int, start: int, count: int, settings: Settings) -> None:  # noqa: B027
        """A last chance to work on `segment[:, start : start + count]`, which plays from `now`."""

    def rest(self) -> None:
        """Skips a hop, in a layer that is faded out."""
        self.segment[:] = 0
        self.grains["level"] = 0
