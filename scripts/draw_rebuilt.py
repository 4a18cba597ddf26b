"""Draws the README's picture: python -m scripts.draw_rebuilt"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from concat_server import Concatenator, sounds
from concat_server.corpus.audio_files import read_audio
from concat_server.corpus.cache_folders import cache_folder
from concat_server.offline.plot import Spectrogram

PICTURE = Path(__file__).resolve().parents[1] / "docs/images/rebuilt.png"
PRESETS = {"wind-chimes": "Rebuilt from mallets", "voices": "Rebuilt from voices"}
SECONDS, RANGE_DB = 6, 60


def main() -> None:
    loop, rate = read_audio(sounds.ensure("loop", cache_folder() / "sounds"))
    panels = {"What goes in": loop[: SECONDS * rate]}
    for preset, title in PRESETS.items():
        instrument = Concatenator(preset=preset, rate=rate)
        panels[title] = instrument.process(loop)[instrument.latency :][: SECONDS * rate]
    figure, top_db = Figure(figsize=(12, 3), layout="constrained"), None
    for axes, (title, sound) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        (picture := Spectrogram(2048, rate)).add(sound)
        level_db = np.transpose(picture.columns_db)
        top_db = top_db or level_db.max()
        axes.pcolormesh(
            picture.times_s, picture.hz, level_db, cmap="magma", vmin=top_db - RANGE_DB, vmax=top_db
        )
        axes.set(title=title, xlabel="Seconds", yscale="log", ylim=(100, picture.hz[-1]))
        axes.yaxis.set_major_formatter(ScalarFormatter())
    figure.axes[0].set_ylabel("Hz")
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    main()
