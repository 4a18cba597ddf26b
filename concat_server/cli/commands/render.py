"""`concat-server render`."""

import argparse
import json
import logging
from pathlib import Path

import numpy as np

from concat_server.cli import options
from concat_server.cli.progress import build_with_bar, progress_bar
from concat_server.config.knobs import Knobs
from concat_server.config.presets.preset import PresetFolder
from concat_server.corpus.audio_files import check_writable, create_audio_file, read_audio
from concat_server.corpus.manifest import open_corpus
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError
from concat_server.offline.driedger import ITERATIONS, render_driedger
from concat_server.offline.render import Rendering, render

log = logging.getLogger(__name__)


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="the sound to rebuild")
    add("output", type=Path, metavar="OUTPUT", help="gets the input's rate and length")
    options.add_sound(parser, required=True)
    add("--seed", type=options.within(0, 2**63), default=0, metavar="N",
        help="the same seed gives the same samples (0)")  # fmt: skip
    add("--grains", type=Path, metavar="FILE.npz", help="save each voice's position, gain, level")
    add("--plot", type=Path, metavar="FILE.png", help="draw both spectrograms and the grains")
    add("--method", choices=("particles", "driedger"), default="particles",
        help="driedger is the offline NMF method that the paper compares itself with")  # fmt: skip
    add("--json", action="store_true", help="print the timings as one JSON object")


def run(args: argparse.Namespace) -> None:
    overrides = options.overrides(args)
    sound, rate = read_audio(args.input)
    if not len(sound):
        raise ConcatError(f"{args.input} holds no sound")
    preset = options.chosen_preset(args, PresetFolder(args.presets))
    sources = {args.input.resolve(), *(sample.path.resolve() for sample in preset.samples)}
    for path in filter(None, (args.output, args.grains, args.plot)):
        if path.resolve() in sources:
            raise ConcatError(f"writing {path} would overwrite the input or a corpus file")
        check_writable(path, audio=path is args.output)
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ConcatError(f"cannot write {args.plot}: use the extension .png, .svg or .pdf")
    usual = {"iterations": ITERATIONS} if args.method == "driedger" else {}
    knobs = Knobs().changed(usual).changed(preset.values).changed({**overrides, **preset.flags})
    layers = build_with_bar(preset, Analysis.of(knobs.settings, rate))
    corpus = [open_corpus(built.manifest) for built in layers.values()]
    settings = knobs.for_deck(list(layers))
    with progress_bar("Rendering", at_first="Compiling for this machine, once") as progress:
        if args.method == "particles":
            result = render(sound, corpus, settings, seed=args.seed, progress=progress)
        elif len(corpus) == 1:
            result = render_driedger(sound, corpus[0], settings, seed=args.seed, progress=progress)
        else:
            raise ConcatError(f"Driedger's method takes one layer; {preset.name} has {len(corpus)}")
    try:
        _save(args, result, rate)
        if args.plot:
            from concat_server.offline.plot import plot  # Matplotlib is slow to load.

            plot(args.plot, sound, result, rate)
    except (OSError, RuntimeError, AssertionError) as error:  # The last is soundfile's full disk.
        raise ConcatError(f"cannot write the result: {error or 'the disk is full'}") from error
    if result.clipped:
        log.warning("%s has %d clipped samples", args.input, result.clipped)
    timings = {
        "hop_ms_mean": float(result.hop_ms.mean()),
        "hop_ms_p99": float(np.percentile(result.hop_ms, 99)),
        "cpu_per_audio_second": result.cpu_per_audio_second,
    }
    if args.json:
        print(json.dumps({**timings, "clipped": result.clipped}))
    else:
        print(f"Wrote {args.output}, using {result.cpu_per_audio_second:.1%} of a core")


def _save(args: argparse.Namespace, result: Rendering, rate: int) -> None:
    with create_audio_file(args.output, rate, result.sound.shape[1]) as file:
        for start in range(0, len(result.sound), 1 << 15):  # Vorbis overflows on long writes.
            file.write(result.sound[start : start + (1 << 15)])
    if args.grains:
        columns = {name: result.grains[name] for name in ("position", "gain", "level")}
        with args.grains.open("wb") as file:
            np.savez(file, hop=result.hop, **columns)  # type: ignore[arg-type]
