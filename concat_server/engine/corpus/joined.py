"""Files and a rolling corpus, as one corpus for one search."""

import numpy as np

from concat_server.engine.corpus.tables import Corpus, CorpusView, frozen


class Joined:
    """The rolling corpus's one take comes last. Only the tables are copied, and not the sound."""

    def __init__(self, files: Corpus, rolling: Corpus) -> None:
        self._corpora = files, rolling  # Whose banks the view points into.
        early, late = files.view, rolling.view
        takes, windows = _chained(early.takes, late.takes), _chained(early.windows, late.windows)
        takes["first"][-1] = first = len(early.windows)
        windows["take"][first:] = len(early.takes)
        self._levels = [(windows[name][first:], late.windows[name]) for name in ("total", "rms")]
        self.view = CorpusView(takes, frozen(windows), early.hop, early.width)

    def refresh(self) -> None:
        """Call it when the rolling corpus has a new territory."""
        for copy, levels in self._levels:
            copy[:] = levels


def _chained(early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """As bytes: field by field is slow, and would keep Python's lock from the engine meanwhile."""
    return np.concatenate([early.view(np.uint8), late.view(np.uint8)]).view(early.dtype)
