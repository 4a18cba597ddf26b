"""Keeps a render's grains on disk as they come, since an hour has millions."""

import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np

_COLUMNS = ("position", "gain", "level")


class GrainLog:
    def __init__(self, hop: int, folder: Path) -> None:
        self.hop, self._hops = hop, 0
        self._files = {name: tempfile.TemporaryFile(dir=folder) for name in _COLUMNS}  # noqa: SIM115

    def add(self, grains: np.ndarray) -> None:
        """Takes (hops, voices) of GRAIN."""
        self._kind, self._voices = grains.dtype, grains.shape[1]
        self._hops += len(grains)
        for name, file in self._files.items():
            file.write(grains[name].tobytes())

    def every(self, name: str, most_hops: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of evenly spaced hops, and their rows of one column."""
        hops = np.arange(0, self._hops, -(-self._hops // most_hops) or 1)
        file, rows = self._files[name], np.zeros((len(hops), self._voices), self._kind[name])
        for hop, row in zip(hops, rows, strict=True):
            file.seek(hop * row.nbytes)
            file.readinto(row.data)
        return hops, rows

    def save(self, path: Path) -> None:
        """As `numpy.savez` would."""
        with zipfile.ZipFile(path, "w") as archive:
            with archive.open("hop.npy", "w") as member:
                np.save(member, self.hop)
            for name, file in self._files.items():
                header = {"descr": self._kind[name].str, "fortran_order": False}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    shape = {"shape": (self._hops, self._voices)}
                    np.lib.format.write_array_header_1_0(member, header | shape)
                    file.seek(0)
                    shutil.copyfileobj(file, member)

    def close(self) -> None:
        for file in self._files.values():
            file.close()
