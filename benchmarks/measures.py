"""How a render is judged. Sounds are mono, at 44.1 kHz, and aligned with each other."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import librosa
import numpy as np
import scipy.signal
import scipy.stats

from concat_server.offline.render import Rendering

RATE = 44_100
DRUM_BANDS_HZ = {"kick": (35, 130), "snare": (400, 4000), "hat": (7000, 15_000)}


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


def stray_power_db(sound: np.ndarray, partials_hz: Iterable[float], width_hz: float) -> float:
    """The share of the power that is over `width_hz` from every partial. Silence scores 0 dB."""
    hz, power = scipy.signal.periodogram(sound.astype(float), RATE, "blackman", detrend=False)
    stray = power.copy()
    for partial_hz in partials_hz:
        stray[np.abs(hz - partial_hz) <= width_hz] = 0
    return float(10 * np.log10((stray.sum() + 1e-18) / (power.sum() + 1e-18)))


def chord_played(sound: np.ndarray, notes_hz: Sequence[float]) -> tuple[float, float]:
    """Under 2 kHz: the power that is on no note's harmonics, in dB, and the share of notes heard.

    A note is heard if harmonics that it shares with no other have a fiftieth of the power.
    """
    hz, power = scipy.signal.periodogram(sound.astype(float), RATE, "blackman", detrend=False)
    hz, power = hz[hz < 2000], power[hz < 2000] / (power[hz < 2000].sum() + 1e-30)
    multiples = hz / np.array(notes_hz)[:, None]
    nearest = multiples.round().clip(1, 15)
    is_on = np.abs(multiples / nearest - 1) < 0.015
    own = (is_on * (is_on.sum(axis=0) == 1) * power).sum(axis=1)
    return float(10 * np.log10(1 - power[is_on.any(axis=0)].sum() + 1e-9)), float(
        np.mean(own > 0.02)
    )


def brightness_range(target: np.ndarray, output: np.ndarray) -> tuple[float, float]:
    """Where the target sounds: the octaves that the middle 80% of the output's centroids span, and
    their rank correlation with the target's."""
    hz, _, powers = scipy.signal.spectrogram(np.stack([target, output]), RATE, "hann", 4096, 2048)
    loudness = powers[0].sum(axis=0)
    powers = powers[:, :, loudness > 0.03 * loudness.mean()] + 1e-30
    wanted, got = np.log2(hz @ powers / powers.sum(axis=1))
    low, high = np.quantile(got, [0.1, 0.9])
    return float(high - low), float(scipy.stats.spearmanr(wanted, got)[0])


def gain_db(target: np.ndarray, output: np.ndarray) -> float:
    powers = [np.mean(np.square(sound, dtype=float)) + 1e-24 for sound in (target, output)]
    return float(10 * np.log10(powers[1] / powers[0]))


def hits_heard(
    target: np.ndarray, output: np.ndarray, times_s: np.ndarray, band_hz: tuple[int, int]
) -> float:
    """The share of hits at which the band rises by 6 dB, to within 10 dB of the target's level.

    Levels are over 30 ms. Hits that do not rise so in the target are left out.
    """
    band = scipy.signal.butter(2, band_hz, "band", fs=RATE, output="sos")
    sounds = np.stack([target / target.std(), output / (output.std() + 1e-20)])
    energy = np.cumsum(scipy.signal.sosfilt(band, sounds) ** 2, axis=1)
    starts = ((times_s + np.array([[-0.035], [0]])) * RATE).astype(int)
    ends = starts + round(0.03 * RATE)
    before, after = 10 * np.log10(energy[:, ends] - energy[:, starts] + 1e-17).swapaxes(0, 1)
    is_there, is_heard = after - before > 6
    return float(np.mean((is_heard & (np.abs(after[1] - after[0]) < 10))[is_there]))


def words(target: np.ndarray, output: np.ndarray) -> float:
    """ESTOI, which predicts how much of speech is understood. 1 is the most."""
    from pystoi import stoi

    return float(stoi(target, output, RATE, extended=True))


def colour_db(target: np.ndarray, output: np.ndarray) -> float:
    """The mean error of 32 bands from 50 Hz to 16 kHz, at equal loudness, over a floor."""
    sounds = np.stack([target / target.std(), output / (output.std() + 1e-20)])
    power = np.abs(librosa.stft(sounds, n_fft=4096, hop_length=2048)) ** 2
    edges = np.ceil(np.geomspace(50, 16_000, 33) * 4096 / RATE).astype(int)
    bands = np.stack([power[:, a : max(b, a + 1)].sum(axis=1) for a, b in pairwise(edges)], axis=1)
    levels_db = 10 * np.log10(bands + bands[0].mean() / 1000)
    return float(np.abs(levels_db[1] - levels_db[0]).mean())


def swing(stereo: np.ndarray) -> float:
    """By how much the right side's share of the power grows, from the first half to the second."""
    first, second = (np.square(half).sum(axis=0) + 1e-20 for half in np.array_split(stereo, 2))
    return float(second[-1] / second.sum() - first[-1] / first.sum())
