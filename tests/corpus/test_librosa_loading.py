"""librosa gives the same answers however little of it is loaded."""

import subprocess
import sys

import numpy as np

from concat_server.corpus.librosa_loading import spectral_features

MEASURE = """
import numpy as np
spectra = np.random.default_rng(0).random((64, 9), np.float32)
features = spectral_features()
centroid = features.spectral_centroid(S=spectra, freq=np.arange(64.0))
measured = np.append(centroid, features.spectral_flatness(S=spectra, power=1.0))
"""
HOLLOW = f"""
import sys
from concat_server.corpus.librosa_loading import leave_out_the_rest, spectral_features
leave_out_the_rest()
{MEASURE}
assert "llvmlite" not in sys.modules
print(*measured.tolist())
"""


def test_the_analysis_process_measures_the_same_without_numba():
    exec(MEASURE, names := {"spectral_features": spectral_features})
    printed = subprocess.check_output([sys.executable, "-c", HOLLOW], text=True)
    np.testing.assert_array_equal([*map(float, printed.split())], names["measured"])
