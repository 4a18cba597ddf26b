"""Test sounds, and measurements of them."""

import av
import numpy as np
import scipy.signal
import soundfile

from concat_server.corpus.build import build
from concat_server.corpus.manifest import open_corpus
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis

RATE = 44_100


def tone(hz, seconds=1.0, rate=RATE, level=0.5):
    """A sine that fades in and out over 50 ms."""
    time = np.arange(round(seconds * rate)) / rate
    fade = np.sin(np.pi / 2 * np.minimum(np.minimum(time, seconds - time) / 0.05, 1)) ** 2
    return (level * fade * np.sin(2 * np.pi * hz * time)).astype(np.float32)


def scale(rate=RATE, low_hz=220, semitones=25, seconds=0.6):
    return np.concatenate([tone(low_hz * 2 ** (n / 12), seconds, rate) for n in range(semitones)])


def noise(seconds, rate=RATE, level=0.1, seed=0):
    return np.random.default_rng(seed).normal(0, level, round(seconds * rate)).astype(np.float32)


def sine(hz, seconds):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * RATE)) / RATE)


def struck(sound, decay_s):
    sound = sound * np.exp(-np.arange(len(sound)) / (decay_s * RATE))
    return (sound / np.abs(sound).max()).astype(np.float32)


def laid(seconds, *hits):
    """As (frames, 1). Each hit is a time and a sound."""
    sound = np.zeros(round(seconds * RATE), np.float32)
    for at_s, hit in hits:
        place = sound[round(at_s * RATE) :][: len(hit)]
        place += hit[: len(place)]
    return sound[:, None]


def write(path, sound, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound, rate, "FLOAT" if path.suffix == ".wav" else None)
    return path


def corpus_of(path, settings, rate=RATE, pitch_shifts=()):
    samples = find_samples([Source(str(path), pitch_shifts)])
    return open_corpus(build(samples, Analysis.of(settings, rate)).manifest)


def rms(sound):
    return float(np.sqrt(np.mean(np.square(sound, dtype=float))))


def db(ratio):
    return 20 * np.log10(max(ratio, 1e-12))


def peak_hz(sound, rate=RATE):
    """The strongest frequency, averaged over time so that beating does not move it."""
    sound = np.ravel(sound)
    hz, power = scipy.signal.welch(sound, rate, nperseg=min(len(sound), 4096), nfft=2**16)
    return float(hz[power.argmax()])


def centroid_hz(sound, rate=RATE):
    """Of the magnitudes, over all of the sound and the whole band."""
    hz, _, frames = scipy.signal.stft(np.atleast_2d(sound.T)[0], rate, nperseg=2048)
    return float(np.average(hz, weights=np.abs(frames).sum(axis=1)))


def note_changes(sound, pitches_hz, rate=RATE):
    """The samples at which a lone sine gives way to another of these pitches."""
    sound, reach = sound.astype(float), rate // 1000
    bends = [2 * np.cos(2 * np.pi * hz / rate) for hz in pitches_hz]
    # Each sample of a sine follows from the two before, whatever its level and phase.
    misses = np.square([sound[2:] + sound[:-2] - bend * sound[1:-1] for bend in bends])
    votes = np.eye(len(bends))[misses.argmin(axis=0)] * (sound[1:-1, None] != 0)
    votes = scipy.signal.fftconvolve(votes, np.hanning(12 * reach)[:, None], "same", 0)
    # Silence is a note of its own, or rounding would pick a new one at every sample.
    notes = np.where(votes.max(axis=1) > 1e-6, votes.argmax(axis=1), -1)
    changes = np.flatnonzero(np.diff(notes)) + 1
    return changes[(changes > rate // 10) & (changes < len(sound) - rate // 10)]


def click_db(sound, rate=RATE, above_hz=6000):
    """The highest peak above `above_hz`, relative to the whole sound's peak."""
    high_pass = scipy.signal.butter(10, above_hz, "highpass", fs=rate, output="sos")
    high = scipy.signal.sosfilt(high_pass, sound, axis=0)[rate // 50 :]
    return db(np.abs(high).max() / np.abs(sound).max())


def delay_of(heard, sent):
    """How many samples `heard` lags `sent`."""
    return int(scipy.signal.correlate(heard, sent).argmax()) - len(sent) + 1


def band(sound, low_hz, high_hz):
    sos = scipy.signal.butter(4, (low_hz, high_hz), "band", fs=RATE, output="sos")
    return scipy.signal.sosfilt(sos, sound, axis=0).astype(np.float32)


def encode(path, codec, sound, rate, **options):
    with av.open(str(path), "w", options=options) as container:
        track = container.add_stream(codec, rate, layout="stereo")
        frame = av.AudioFrame.from_ndarray(np.stack([sound, sound]), "fltp", "stereo")
        frame.rate = rate
        container.mux([*track.encode(frame), *track.encode(None)])
    return path
