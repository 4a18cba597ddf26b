"""What four layers cost against one, and how much of a player leaks into another's output.

python -m benchmarks.band CORPUS TARGETS

Every layer has the whole corpus and an output of its own. Each hop counts at its quickest in
several like runs, since the machine's speed wanders.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.material import GUIDED, load_corpus, load_targets, row
from concat_server import Concatenator
from concat_server.config.groups import MAIN, Group, Groups
from concat_server.config.knobs import Knobs
from concat_server.config.presets.preset import Preset
from concat_server.config.scene import Scene
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.sources import Layer
from concat_server.engine.corpus.corpus import Corpus
from concat_server.offline.player import Player
from concat_server.offline.render import Renderer
from tests.support import duo
from tests.support.signals import RATE

NAMES, ROUNDS = (MAIN, "b", "c", "d"), 7
MOST_HOPS = {(4, 4): 4.2, (4, 1): 3.6}  # By the number of layers, and of inputs.


def hops_ms(corpus: Corpus, sounds: list[np.ndarray], layers: int) -> np.ndarray:
    """The layers take turns at the inputs, which play `sounds`."""
    names, values = NAMES[:layers], {}
    for number, name in enumerate(names):
        values |= {f"layer/{name}/input": NAMES[number % len(sounds)], f"layer/{name}/output": name}
    groups = Groups(*(tuple(map(Group, NAMES[:count])) for count in (len(sounds), layers)))
    knobs = Knobs(GUIDED).changed(values)
    scene = Scene(knobs, knobs, Preset("", [*map(Layer, names)]))
    player = Player(scene, lambda _: dict.fromkeys(names, corpus), 0, groups)
    renderer = Renderer(player, 1, wants_grains=False)
    for _ in renderer.pieces([np.hstack([*map(as_stereo, sounds)])]):
        pass
    return np.array(renderer.hop_ms)


def leak_db() -> float:
    """Of one player's tone in the other's output, with some of the dry sound in both."""
    with tempfile.TemporaryDirectory() as folder:
        preset = duo.lay_out(Path(folder)).parent / "presets/duo.yaml"
        out = Concatenator(preset=preset, rate=RATE, mix=0.8, **duo.GROUPS).process(duo.both(2))
    return max(duo.level_db(out[RATE:, 2], duo.DRUM_HZ), duo.level_db(out[RATE:, 4], duo.VOICE_HZ))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("targets", type=Path)
    args, least_ms = parser.parse_args(), {}
    print(f"The other player's tone is at {leak_db():.0f} dB.")
    corpus, sound = load_corpus(args.corpus), np.concatenate([*load_targets(args.targets).values()])
    # Each input has all of the clips, so that it is as much work as the plain one.
    sounds = [np.roll(sound, number * len(sound) // 4, axis=0) for number in range(4)]
    for layers, inputs in [(1, 1), *MOST_HOPS] * ROUNDS:
        own = hops_ms(corpus, sounds[:inputs], layers)
        least_ms[layers, inputs] = np.minimum(least_ms.get((layers, inputs), np.inf), own)
    costs = {case: own.mean() / least_ms[1, 1].mean() for case, own in least_ms.items()}
    row("layers", "inputs", "ms a hop", "plain hops")
    for case, cost in costs.items():
        row(*case, f"{least_ms[case].mean():.3f}", f"{cost:.2f}")
    sys.exit("it costs too much" if any(costs[x] > most for x, most in MOST_HOPS.items()) else 0)


if __name__ == "__main__":
    main()
