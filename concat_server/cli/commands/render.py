"""`concat-server render`."""

import argparse
import functools
import json
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from concat_server.audio.lone_side import lone_side_remark
from concat_server.cli import options, sound_choice
from concat_server.cli.logs import say
from concat_server.cli.progress import build_with_bar, progress_bar
from concat_server.cli.render_files import Job, jobs_of
from concat_server.config.knobs import Knobs
from concat_server.config.presets.lessons import faults_of
from concat_server.config.presets.preset import Preset
from concat_server.config.presets.silence import misgivings
from concat_server.corpus.audio_writer import BITS, format_of
from concat_server.corpus.decoding.decode import open_stream
from concat_server.corpus.outputs import FileSet, check_writable, is_ours
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError, UsageError
from concat_server.offline.driedger import ITERATIONS
from concat_server.offline.render_file import Order, Report, render_file
from concat_server.system import durable

log = logging.getLogger(__name__)

_SILENT = 1e-5


def describe(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s INPUT OUTPUT [options]\n       %(prog)s INPUT... --into FOLDER [options]"
    )
    parser.epilog = (
        "The output has the input's rate and length. A file in its way that render did not write "
        "is moved aside. Example: concat-server render song.wav out.wav --preset mallets"
    )
    add = parser.add_argument
    # What is missing is said later, once it is known which words are the corpus's.
    add("input", metavar="INPUT", help="the sound to rebuild").required = False
    add("output", metavar="OUTPUT", help="the file to write").required = False
    add("more", nargs="*", default=[], help=argparse.SUPPRESS)
    add("--into", type=Path, metavar="FOLDER", help="render every file, or folder, into this one")
    options.add_sound(parser)
    options.add_config(parser)
    add("--input-channels", type=options.channels, default=(), metavar="L[,R]",
        help="of the input, from 1; one alone is mono")  # fmt: skip
    add("--bits", choices=BITS, help="16 is dithered (the finest that the format has)")
    add("--format", default="wav", metavar="EXT", help="of the files in --into (wav)")
    add("--seed", type=options.within(0, 2**63), default=0, metavar="N",
        help="the same seed gives the same samples (0)")  # fmt: skip
    add("--grains", type=Path, metavar="FILE.npz", help="save each voice's position, gain, level")
    add("--plot", type=Path, metavar="FILE.png", help="draw both spectrograms and the grains")
    add("--method", choices=("particles", "driedger"), default="particles",
        help="driedger is the offline NMF method that the paper compares itself with")  # fmt: skip
    add("--json", action="store_true", help="print the timings as one JSON object")


def run(args: argparse.Namespace) -> int:
    jobs, overrides = jobs_of(args), options.overrides(args)
    if not (args.preset or args.corpus or args.config):
        raise UsageError("give --preset, --corpus or --config")
    if len(jobs) > 1 and (args.grains or args.plot):
        raise UsageError("--grains and --plot are for one input")
    rig, presets = sound_choice.library(args, args.preset)
    preset = sound_choice.chosen_preset(args, presets, rig.preset or "")
    precious = _check_outputs(args, jobs, preset, lambda: sound_choice.samples_of(presets))
    usual = {"iterations": ITERATIONS} if args.method == "driedger" else {}
    knobs = Knobs().changed(usual).changed(rig.params).changed(preset.values)
    knobs = knobs.with_rules(preset.rules).changed({**overrides, **preset.flags})
    order = Order(
        knobs, preset.modulation, args.seed, args.method == "driedger", args.bits, args.grains,
        args.plot, precious, preset.answers or (),
    )  # fmt: skip

    @functools.cache
    def layers_at(rate: int) -> dict[str, Source]:
        layers = build_with_bar(preset, Analysis.of(knobs.settings, rate))
        files = {name: built.files for name, built in layers.items()}
        faults = faults_of(order.answers, files, knobs.settings, rate)
        for line in (*misgivings(preset, knobs, files, preset.name), *faults):
            log.warning("warning: %s", line)
        return {name: built.opened() for name, built in layers.items()}

    reports = {}
    for job in jobs:
        try:
            report = reports[job] = _render(job, args.input_channels, layers_at, order)
        except ConcatError as error:
            if len(jobs) == 1:
                raise
            log.error("error: %s", error)
            continue
        if not args.json:
            say(f"Wrote {job.output}, using {report.cpu_s / report.seconds:.1%} of a core")
    if args.json and reports:
        each = {str(job.output): _timings([report]) for job, report in reports.items()}
        print(json.dumps(_timings([*reports.values()]) | ({"files": each} if args.into else {})))
    if len(reports) < len(jobs):
        raise ConcatError(f"{len(jobs) - len(reports)} of {len(jobs)} files were not rendered")
    return 0


def _check_outputs(
    args: argparse.Namespace, jobs: list[Job], preset: Preset, others: Callable[[], FileSet]
) -> FileSet:
    """Refuses before any work is done. Gives the other presets' samples, if one is at risk."""
    try:
        if len(jobs) == 1:  # Of several, the others are still rendered.
            os.stat(jobs[0].input)
    except OSError as error:
        raise ConcatError(f"cannot read {jobs[0].input}: {error.strerror}") from error
    read = [*(job.input for job in jobs), *(sample.path for sample in preset.samples)]
    read += [example.path for answer in preset.answers or () for example in answer.examples]
    sources = FileSet([*read, *preset.documents, *filter(None, [args.config])])
    outputs = [*(job.output for job in jobs), *filter(None, (args.grains, args.plot))]
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ConcatError(f"cannot write {args.plot}: use the extension .png, .svg or .pdf")
    for job in jobs:
        format_of(job.output, args.bits)
    precious = others() if any(map(os.path.isfile, outputs)) else FileSet(())
    for place, path in enumerate(outputs):
        if path in sources or (path in precious and not is_ours(path)):
            raise ConcatError(f"writing {path} would overwrite the input or a corpus file")
        if place >= len(jobs) and path in FileSet(outputs[:place]):
            raise ConcatError(f"{path} is named for two results")
    try:
        if args.into:
            durable.make_folder(args.into)
    except OSError as error:
        raise ConcatError(f"cannot make the folder {args.into}: {error.strerror}") from error
    for path in outputs:
        check_writable(path)
    return precious


def _render(
    job: Job,
    channels: Sequence[int],
    layers_at: Callable[[int], Mapping[str, Source]],
    order: Order,
) -> Report:
    with open_stream(job.input, chosen=channels) as stream:
        layers = layers_at(stream.rate)
        with progress_bar(
            f"Rendering {job.input.name}", at_first="Compiling for this machine, once"
        ) as progress:
            report = render_file(stream, job.output, layers, order, progress)
    for remark in stream.remarks:
        log.warning("%s", remark)
    if (side := report.lone_side) is not None:
        log.warning(
            "warning: %s %s; to take that channel alone, add --input-channels %d",
            job.input, lone_side_remark(side), (channels or (1, 2))[side],
        )  # fmt: skip
    if report.clipped:
        log.warning("%s has %d clipped samples", job.input, report.clipped)
    if report.peak < _SILENT:
        log.warning("warning: %s is silent; see to the input's level and the gate", job.output)
    return report


def _timings(reports: Sequence[Report]) -> dict[str, object]:
    hop_ms = np.concatenate([report.hop_ms for report in reports])
    return {
        "hop_ms_mean": float(hop_ms.mean(dtype=float)),
        "hop_ms_p99": float(np.percentile(hop_ms, 99)),
        "cpu_per_audio_second": sum(r.cpu_s for r in reports) / sum(r.seconds for r in reports),
        "clipped": sum(report.clipped for report in reports),
    }
