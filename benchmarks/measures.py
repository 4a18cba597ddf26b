"""How a render is judged. Sounds are mono, at 44.1 kHz, and aligned with each other."""

import librosa
import numpy as np

from concat_server.offline.render import Rendering

RATE = 44_100


def misfit(target: np.ndarray, output: np.ndarray) -> float:
    """KL divergence between spectrograms up to 8 kHz, each scaled to sum to one."""
    shares = []
    for sound in (target, output):
        magnitudes = np.abs(librosa.stft(sound, n_fft=2048, hop_length=512)[1:372], dtype=float)
        shares.append(magnitudes / (magnitudes.sum() + 1e-20))
    floor = 0.001 / shares[0].size
    return float(np.vdot(shares[0], np.log(shares[0] + floor) - np.log(shares[1] + floor)))


def attack(target: np.ndarray, output: np.ndarray) -> float:
    """The correlation of onset strengths: summed rises in the roots of 24 mel bands."""
    bands = librosa.filters.mel(sr=RATE, n_fft=1024, n_mels=24, fmax=8000)
    spectra = np.abs(librosa.stft(np.stack([target, output]), n_fft=1024, hop_length=256))
    onsets = np.diff((bands @ spectra) ** 0.5).clip(min=0).sum(axis=1)
    return float(np.corrcoef(onsets)[0, 1]) if onsets[1].any() else 0.0


def pitch_track(sound: np.ndarray) -> np.ndarray:
    """MIDI notes by YIN, one each 512 samples."""
    hz = librosa.yin(sound, fmin=30, fmax=2000, sr=RATE, frame_length=4096, hop_length=512)
    return np.asarray(librosa.hz_to_midi(hz))


def pitch_errors(output: np.ndarray, notes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each frame from 50 ms into a note (start, end, MIDI note): the note, and the error."""
    track = pitch_track(output)
    time = np.arange(len(track)) * 512 / RATE
    frames, which = np.nonzero((time[:, None] > notes[:, 0] + 0.05) & (time[:, None] < notes[:, 1]))
    return notes[which, 2], track[frames] - notes[which, 2]


def grain_ms(result: Rendering, rate: int = RATE) -> float:
    """A hop over the share of the level that belongs to grains in their first hop."""
    sounding: set[int] = set()
    whole = new = 0.0
    for number, row in enumerate(result.grains):
        for position, level in row[["position", "level"]].tolist() if number else ():
            whole += level
            new += level * (position - result.hop not in sounding)
        sounding = set(row["position"][row["level"] > 0].tolist())
    return 1000 * result.hop / rate * whole / max(new, 1e-20)
