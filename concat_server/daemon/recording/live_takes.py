"""The sampled takes: the latest of each layer, and which of those are sounding."""

from collections.abc import Mapping
from pathlib import Path

from concat_server.config.presets.preset import Preset
from concat_server.corpus.build import Built, forget
from concat_server.corpus.sources import Layer


class LiveTakes:
    def __init__(self) -> None:
        self._latest: dict[str, Layer] = {}
        self._sounding: dict[str, Layer] = {}
        self._cached: dict[Path, Layer] = {}

    def asked_for_by(self, preset: Preset) -> dict[str, Layer]:
        """A new corpus gets only those for which it lists a layer with no path."""
        empty = {layer.name for layer in preset.layers if not layer.sources}
        return {name: take for name, take in self._latest.items() if name in empty}

    def sounding_with(self, new: Layer | None) -> dict[str, Layer]:
        return _with(self._sounding, new)

    def note(
        self, sounding: dict[str, Layer], new: Layer | None, corpora: Mapping[str, Built]
    ) -> None:
        self._sounding, self._latest = sounding, _with(self._latest, new)
        self._cached |= {corpora[name].manifest: take for name, take in sounding.items()}
        self._forget_replaced()

    def close(self) -> None:
        self._latest = {}
        self._forget_replaced()

    def _forget_replaced(self) -> None:
        """Or a night of sampling would fill the cache."""
        for manifest, take in [*self._cached.items()]:
            if self._latest.get(take.name) != take:
                forget(manifest)
                del self._cached[manifest]


def _with(takes: dict[str, Layer], new: Layer | None) -> dict[str, Layer]:
    """A new take with no samples clears its layer."""
    takes = takes | ({new.name: new} if new else {})
    return {name: take for name, take in takes.items() if take.samples}
