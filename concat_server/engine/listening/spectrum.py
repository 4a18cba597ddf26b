"""The spectrum of the input, as `FeatureExtractor` describes a corpus's."""

from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.fft import Fft, magnitudes
from concat_server.engine.dsp.vectors import add_scaled, multiply
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned


class _Zone(Struct):
    fft: Fft
    taper: Floats
    first_bin: int
    sizes: Floats  # Its part of the analyser's.


class SpectrumAnalyser(Struct):
    zones: list[_Zone]
    bands: Floats2D  # (bin, mel band), or no rows.
    tapered: Floats
    room: Floats
    sizes: Floats
    spectrum: Floats

    def __init__(self, extractor: FeatureExtractor) -> None:
        self.sizes = self.spectrum = aligned(extractor.width)
        self.bands = aligned(0, 0)
        if extractor.bands is not None:
            self.bands, self.sizes = extractor.bands, aligned(len(extractor.bands))
        self.tapered, self.room = aligned(2, extractor.span)
        self.zones = [
            _Zone(fft=Fft(len(taper)), taper=taper, first_bin=bins.start, sizes=self.sizes[columns])
            for taper, bins, columns in extractor.zones
        ]


@kernel
def describe(analyser: SpectrumAnalyser, frame: Floats) -> None:
    for zone in analyser.zones:
        tapered = analyser.tapered[: len(zone.taper)]
        multiply(frame[len(frame) - len(tapered) :], zone.taper, tapered)
        magnitudes(zone.fft, tapered, zone.first_bin, zone.sizes, analyser.room)
    if len(analyser.bands):
        analyser.spectrum[:] = 0
    for at in range(len(analyser.bands)):
        add_scaled(
            analyser.spectrum[: len(analyser.bands[0])], analyser.sizes[at], analyser.bands[at]
        )
