"""A picture of a render: both spectrograms, and the grains' paths through the corpus."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from concat_server.engine.dsp.features import TOP_HZ, hann
from concat_server.offline.grain_log import GrainLog

_RANGE_DB = 70
_MOST_COLUMNS = 3000


class Spectrogram:
    """Takes sound as it comes. It thins its columns as it grows, so its size has a limit."""

    def __init__(self, window: int, rate: int) -> None:
        self._window, self._rate, self._step = hann(window), rate, window // 8
        hz = np.fft.rfftfreq(window, 1 / rate)
        self._shown = (hz >= 30) & (hz <= TOP_HZ)
        self.hz = hz[self._shown]
        self.columns_db: list[np.ndarray] = []
        self._rest, self._rest_at = np.zeros(window // 2, np.float32), 0

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(len(self.columns_db)) * self._step / self._rate

    def add(self, sound: np.ndarray) -> None:
        mid = np.concatenate([self._rest, sound.mean(axis=1)])
        if len(mid) >= len(self._window):
            frames = sliding_window_view(mid, len(self._window))
            while (at := len(self.columns_db) * self._step - self._rest_at) < len(frames):
                spectrum = np.fft.rfft(frames[at] * self._window)[self._shown]
                self.columns_db.append(20 * np.log10(np.abs(spectrum) + 1e-9))
                if len(self.columns_db) == _MOST_COLUMNS:
                    self.columns_db, self._step = self.columns_db[::2], 2 * self._step
            mid, self._rest_at = mid[len(frames) :], self._rest_at + len(frames)
        self._rest = mid

    def finish(self) -> None:
        self.add(np.zeros((len(self._window), 1), np.float32))


def plot(
    file: Path, kind: str, sounds: list[Spectrogram], grains: GrainLog, frames: int, rate: int
) -> None:
    """`sounds` are the input and the output."""
    from matplotlib.figure import Figure  # It is slow to load.
    from matplotlib.ticker import ScalarFormatter

    figure = Figure(figsize=(12, 8), layout="constrained")
    *panels, paths = figure.subplots(3, sharex=True)
    top_db = None
    for axes, title, sound in zip(panels, ("Input", "Output"), sounds, strict=True):
        sound.finish()
        level_db = np.transpose(sound.columns_db)
        top_db = level_db.max() if top_db is None else top_db
        axes.pcolormesh(
            sound.times_s, sound.hz, level_db, cmap="magma", vmin=top_db - _RANGE_DB, vmax=top_db,
            rasterized=True,
        )  # fmt: skip
        axes.set(title=title, ylabel="Hz", yscale="log", ylim=(40, sound.hz[-1]))
        axes.yaxis.set_major_formatter(ScalarFormatter())
    hops, levels = grains.every("level", 4 * _MOST_COLUMNS)
    _, positions = grains.every("position", 4 * _MOST_COLUMNS)
    sounding = np.nonzero(levels)
    strength = np.sqrt(levels[sounding] / levels.max(initial=1e-9))
    times_s = hops[sounding[0]] * grains.hop / rate
    paths.scatter(times_s, positions[sounding] / rate, 14 * strength, linewidths=0)
    paths.set(title="Grains (larger is louder)", xlabel="Seconds", ylabel="Seconds into the corpus")
    paths.set_xlim(0, frames / rate)
    figure.savefig(file, dpi=100, format=kind)
