"""A beatboxer's syllables, no two alike, and a kit of tones that sounds nothing like them."""

import numpy as np

from tests.support.signals import band, laid, noise, sine, struck, write

KIT_HZ = {"kick": 3000, "snare": 200, "hat": 900}


def syllable(name, seed, level=0.4):
    dice = np.random.default_rng(seed)
    pitch, hiss = dice.uniform(0.85, 1.15), noise(0.25, level=1, seed=seed)
    sound = {
        "kick": lambda: struck(sine(110 * pitch, 0.25) + 0.5 * band(hiss, 100, 900), 0.04),
        "snare": lambda: struck(band(hiss, 900 * pitch, 3500 * pitch), 0.03),
        "hat": lambda: struck(band(hiss, 6000 * pitch, 14_000), 0.02),
        "whistle": lambda: struck(sine(2200 * pitch, 0.25), 0.04),
    }[name]()
    return level * sound


def lay_out(folder, more=""):
    """Gives the preset, in which each syllable is taught by one file of three hits."""
    for name, hz in KIT_HZ.items():
        write(folder / f"kit/{name}.wav", struck(sine(hz, 0.2), 0.04) / 2)
        write(folder / f"{name}s.wav", laid(1.5, *((n / 2, syllable(name, n)) for n in range(3))))
    (preset := folder / "taught.yaml").write_text(
        "corpus: kit\nparams: {one_shot: 1}\nanswers:\n"
        "  - {play: 'kick*', examples: [kicks.wav], note: 36}  # Boom.\n"
        "  - {play: snare, examples: snares.wav}\n"
        "  - {play: hat.wav, examples: [hats.wav], note: 42}\n" + more
    )
    return preset
