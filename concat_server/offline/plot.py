"""A picture of a render: both spectrograms, and the grains' paths through the corpus."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from scipy.signal import ShortTimeFFT

from concat_server.engine.dsp.features import TOP_HZ, hann
from concat_server.offline.render import Rendering

_RANGE_DB = 70
_MOST_COLUMNS = 3000


def plot(path: Path, sound: np.ndarray, result: Rendering, rate: int) -> None:
    figure = Figure(figsize=(12, 8), layout="constrained")
    *spectrograms, paths = figure.subplots(3, sharex=True)
    window, seconds = 2 * result.hop, len(sound) / rate
    stft = ShortTimeFFT(hann(window), max(window // 8, len(sound) // _MOST_COLUMNS), rate)
    shown, top_db = (stft.f >= 30) & (stft.f <= TOP_HZ), None
    for axes, title, heard in zip(
        spectrograms, ("Input", "Output"), (sound, result.sound), strict=True
    ):
        mid = np.pad(heard.mean(axis=1), (0, window))
        level_db = 20 * np.log10(np.abs(stft.stft(mid)[shown]) + 1e-9)
        top_db = level_db.max() if top_db is None else top_db
        axes.pcolormesh(
            stft.t(len(mid)), stft.f[shown], level_db, cmap="magma", vmin=top_db - _RANGE_DB,
            vmax=top_db,
        )  # fmt: skip
        axes.set(title=title, ylabel="Hz", yscale="log", ylim=(40, stft.f[shown][-1]))
        axes.yaxis.set_major_formatter(ScalarFormatter())
    hops, voices = np.nonzero(result.grains["level"])
    grains = result.grains[hops, voices]
    strength = np.sqrt(grains["level"] / grains["level"].max(initial=1e-9))
    paths.scatter(hops * result.hop / rate, grains["position"] / rate, 14 * strength, linewidths=0)
    paths.set(title="Grains (larger is louder)", xlabel="Seconds", ylabel="Seconds into the corpus")
    paths.set_xlim(0, seconds)
    figure.savefig(path, dpi=100, format=path.suffix[1:].lower())
