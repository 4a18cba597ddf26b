"""All that a section hears of one feed, however many of its layers listen."""

import math

from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.input_ring import HEARD_LEFT, HEARD_RIGHT, MID
from concat_server.engine.feed import Feed
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.listening.band_powers import PowerMeter
from concat_server.engine.listening.hits import HitFinder, find_hits
from concat_server.engine.listening.listener import Listener, follow_envelope
from concat_server.engine.timing import Timing


class InputAnalysis(Struct):
    feed: Feed
    listeners: list[Listener]  # For the mid signal, or in independent stereo for each side.
    needs_envelopes: bool
    hits: HitFinder
    powers: PowerMeter

    def __init__(self, feed: Feed, timing: Timing, analysis: Analysis, search: str) -> None:
        rows = (HEARD_LEFT, HEARD_RIGHT) if analysis.stereo == "independent" else (MID,)
        self.feed, self.needs_envelopes = feed, search == "guided"
        extractor = FeatureExtractor(analysis, leaning=search == "guided")
        self.listeners = [
            Listener(timing, feed.samples[row], extractor, analysis.window) for row in rows
        ]
        self.hits = HitFinder(timing, feed.samples[MID], analysis)
        self.powers, self.hits.floor = PowerMeter(timing, feed.samples[MID]), math.inf


@kernel
def listen(heard: InputAnalysis) -> None:
    """What must be kept up at every cell. The rest is worked out when it is first asked for."""
    for listener in heard.listeners if heard.needs_envelopes else heard.listeners[:0]:
        follow_envelope(listener)
    find_hits(heard.hits)
    heard.hits.floor = math.inf  # Until a layer asks again.
