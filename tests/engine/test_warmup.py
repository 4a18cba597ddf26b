import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from concat_server.engine.kernels import jit

trusted = set()
jit.unchecked = lambda kernel: trusted.add(kernel) or kernel

from concat_server.engine.corpus.tables import Rolling
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.engine.warmup import warm_up
from tests.support.signals import corpus_of, noise

first = corpus_of(sys.argv[1], Settings())
warm_up(first, Settings(), every_search=True)
engine = Engine(first, Settings(), history_s=1.0)

def refuse(kernel, signature):
    sys.exit(f"{kernel} was compiled in play")

Dispatcher.compile = refuse
sound = noise(0.5).reshape(-1, 2)
for search in PARAMETERS["search"].choices:
    for name, knob in PARAMETERS.items():
        usual = Settings(search=search)
        for position in (0, 0.5, 1):
            settings = usual.changed({name: knob.from_norm(position)})
            built_for = settings if knob.rebuilds else usual
            files = corpus_of(sys.argv[1], built_for)
            layers = [files, Rolling("live", 1.0, files.analysis)]
            deck = engine.build(layers[: 1 + (position > 0)], built_for)
            engine.cue(deck, crossfade_s=0.01)
            for frames, engine.coasting in ((1, False), (2500, False), (2500, False), (1100, True)):
                engine.process(sound[:frames], np.empty((frames, 2), np.float32))
                deck.settings = settings
assert trusted and all(len(kernel.signatures) == 1 for kernel in trusted)
print("played")
"""


def test_after_warming_up_nothing_compiles(scale_file, pytestconfig):
    """In a fresh process, since this one has compiled whatever earlier tests needed."""
    words = [sys.executable, "-c", SCRIPT, scale_file]
    result = subprocess.run(words, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.stdout == "played\n", result.stderr
