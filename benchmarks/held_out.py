"""Lays out corpora and targets that no constant was tuned on, from Debian's packages.

python -m benchmarks.held_out FOLDER, and then benchmarks.quality FOLDER/corpora FOLDER/targets
"""

import argparse
import subprocess
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.material import load_clip
from benchmarks.measures import RATE

_PACKAGES = "singularity-music lincity-ng-data ktuberling-data drascula-music hyperrogue-music"
_CORPORA = {
    "ambient": "games/singularity/music",
    "city": "games/lincity-ng/sounds",
    "french": "ktuberling/sounds/fr",
    "band": "scummvm/drascula/audio",
}
_TARGETS = {  # Files, which are joined, and the second at which the clip starts.
    "caribbean": ("hyperrogue/music/hr-savino-caribbean.ogg", 20),
    "hunting": ("hyperrogue/music/hr-domina-hunting.ogg", 20),
    "jungle": ("hyperrogue/music/hr3-jungle.ogg", 20),
    "song": ("games/lincity-ng/music/default/01*.ogg", 20),
    "danish": ("ktuberling/sounds/da/*", 0),
    "effects": ("hyperrogue/sounds/*.ogg", 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    for part in ("packages", "corpora", "targets"):
        (folder / part).mkdir(parents=True)
    packages, shared = folder / "packages", folder / "packages/usr/share"
    subprocess.run(["apt-get", "-qq", "download", *_PACKAGES.split()], cwd=packages, check=True)
    for package in [*packages.glob("*.deb")]:
        subprocess.run(["dpkg", "--extract", package, packages], check=True)
    for name, path in _CORPORA.items():
        (folder / "corpora" / name).symlink_to(shared / path)
    for name, (pattern, start_s) in _TARGETS.items():
        whole = np.concatenate([load_clip(path) for path in sorted(shared.glob(pattern))[:30]])
        clip = whole[start_s * RATE : (start_s + 10) * RATE]
        soundfile.write(folder / f"targets/{name}.wav", 0.9 * clip / np.abs(clip).max(), RATE)


if __name__ == "__main__":
    main()
