"""Two players on one rig. Each layer's corpus is one tone, so that its sound gives it away."""

import numpy as np

from tests.support.signals import RATE, db, laid, noise, rms, sine, struck, tone, write

VOICE_HZ, DRUM_HZ = 440, 1900
GROUPS = {"inputs": {"singer": [1], "pads": [2]}, "outputs": {"vox": [3, 4], "kit": [5, 6]}}
LAYERS = """layers:
  voice: {input: singer, output: vox}  # Long grains.
  drums: {input: pads, output: kit, midi_channel: 10}
"""


def lay_out(folder, audio="", more=""):
    """Gives the rig file. Its presets are `duo`, and `plain` with no `layers:`."""
    write(folder / "voice.wav", tone(VOICE_HZ, 2))
    write(folder / "drums.wav", tone(DRUM_HZ, 2))
    write(folder / "both.wav", both(2))
    corpus = "corpus: [{path: ../voice.wav, layer: voice}, {path: ../drums.wav, layer: drums}]\n"
    (folder / "presets").mkdir()
    (folder / "presets/duo.yaml").write_text(corpus + LAYERS)
    (folder / "presets/plain.yaml").write_text(corpus)
    groups = "".join(f"  {way}: {named}\n" for way, named in GROUPS.items())
    (rig := folder / "rig.yaml").write_text(f"presets: presets\naudio:\n{groups}{audio}{more}")
    return rig


def both(seconds):
    return 0.3 * np.stack([sine(VOICE_HZ, seconds), sine(DRUM_HZ, seconds)], 1).astype(np.float32)


def hits(seconds, *times_s):
    return laid(seconds, *((at, struck(noise(0.1), 0.02) / 2) for at in times_s))


def level_db(sound, hz, rate=RATE):
    """Of what lies within 60 Hz, against all of it."""
    power = np.abs(np.fft.rfft(sound * np.kaiser(len(sound), 16))) ** 2
    near = np.abs(np.fft.rfftfreq(len(sound), 1 / rate) - hz) < 60
    assert rms(sound) > 0.01
    return db(power[near].sum() / power.sum()) / 2
