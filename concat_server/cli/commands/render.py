"""`concat-server render`."""

import argparse
import functools
import json
import logging
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from concat_server.audio.lone_side import lone_side_remark
from concat_server.cli import options, sound_choice
from concat_server.cli.logs import say
from concat_server.cli.progress import build_with_bar, progress_bar
from concat_server.cli.render_files import Job, check_results, jobs_of, stem_files
from concat_server.config.automation_file import read_automation
from concat_server.config.groups import MAIN, Group, Groups, places_of, shortfall
from concat_server.config.knobs import is_among, layer_of
from concat_server.config.presets.lessons import faults_of
from concat_server.config.presets.silence import misgivings
from concat_server.config.scene import Scene
from concat_server.config.syntax.text_and_numbers import plain_number
from concat_server.corpus.audio_writer import BITS
from concat_server.corpus.decoding.decode import Stream, open_stream
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError, UsageError
from concat_server.offline.automation import opening_values
from concat_server.offline.driedger import ITERATIONS
from concat_server.offline.render import AUTO, LONGEST_TAIL_S
from concat_server.offline.render_file import Order, Report, Results, render_file, silence_for
from concat_server.offline.song import SUFFIXES, Song, read_song

log = logging.getLogger(__name__)

_SILENT, _MOST_TAIL_S, _SONG_RATE = 1e-5, 3600, 48_000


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
    add(
        "input", metavar="INPUT", help="the sound to rebuild, or a MIDI file to play"
    ).required = False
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
    add("--tail", type=_tail_s, metavar="SECONDS|auto",
        help="go on after the input; auto, as for a MIDI file, is until it is quiet")  # fmt: skip
    add(
        "--automate",
        type=Path,
        metavar="FILE.csv",
        help="move knobs by rows of time_s, name, value",
    )
    add("--stems", type=Path, metavar="DIR", help="also write DIR/LAYER.wav for each layer")
    add("--cues", type=Path, metavar="FILE.csv",
        help="list which part of which file sounds when; FILE.rpp is a Reaper project")  # fmt: skip
    add("--rate", type=options.within(8000, 384_000), metavar="HZ", help="for a MIDI file (48000)")
    add("--grains", type=Path, metavar="FILE.npz", help="save each voice's position, gain, level")
    add("--plot", type=Path, metavar="FILE.png", help="draw both spectrograms and the grains")
    add("--method", choices=("particles", "driedger"), default="particles",
        help="driedger is the offline NMF method that the paper compares itself with")  # fmt: skip
    add("--json", action="store_true", help="print the timings as one JSON object")


def _tail_s(text: str) -> float:
    with suppress(ValueError, ConcatError):
        if text == "auto":
            return AUTO
        if 0 <= (seconds := float(plain_number(text, "s"))) <= _MOST_TAIL_S:
            return seconds
    raise argparse.ArgumentTypeError(f"'{text}' is neither auto nor 0 to {_MOST_TAIL_S} seconds")


def run(args: argparse.Namespace) -> int:
    jobs, overrides = jobs_of(args), options.overrides(args)
    _check_usage(args, jobs)
    rig, presets = sound_choice.library(args, args.preset)
    preset = sound_choice.chosen_preset(args, presets, rig.preset or "")
    usual = {"iterations": ITERATIONS} if args.method == "driedger" else {}
    base = Settings().changed(usual).changed(rig.params).changed(overrides)
    scene, groups = Scene.of(preset, base, overrides | {**preset.flags}), rig.audio.groups
    curves = read_automation(args.automate) if args.automate else {}
    scene = scene.turned(opening_values(curves))
    # Nearly every MIDI file asks for its instruments by number, meaning those of some synth.
    programs = presets if args.config or args.presets else None
    songs = {
        job: read_song(job.input, scene, rig, programs, groups) for job in jobs if _is_song(job)
    }
    layers = [
        *dict.fromkeys(x for song in songs.values() for x in song.layers)
    ] or scene.layer_names
    for name, curve in curves.items():
        if not is_among(name, layers):
            place = f"{args.automate}:{curve.line}"
            log.warning("warning: %s: no layer '%s', so it is left out", place, layer_of(name))
    stems = stem_files(args.stems, layers) if args.stems else {}
    results = {job: Results(job.output, stems, args.cues, args.grains, args.plot) for job in jobs}
    precious = check_results(args, results, preset, lambda: sound_choice.samples_of(presets))
    order = Order(
        scene, groups, args.seed, args.method == "driedger", args.bits, precious, curves,
        args.tail or 0.0,
    )  # fmt: skip
    loader, reports = _Loader(groups, curves), {}
    for job in jobs:
        try:
            if song := songs.get(job):
                stream = silence_for(song, job.input, args.rate or rig.audio.rate or _SONG_RATE)
                own = replace(order, tail_s=AUTO if args.tail is None else args.tail)
                report = reports[job] = _render(stream, results[job], loader, own, song)
            else:
                report = reports[job] = _rebuild(args, job.input, results[job], loader, order)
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


def _is_song(job: Job) -> bool:
    return job.input.suffix.lower() in SUFFIXES


def _check_usage(args: argparse.Namespace, jobs: Sequence[Job]) -> None:
    if not (args.preset or args.corpus or args.config):
        raise UsageError("give --preset, --corpus or --config")
    if len(jobs) > 1 and (args.grains or args.plot):
        raise UsageError("--grains and --plot are for one input")
    if len(jobs) > 1 and (args.stems or args.cues):
        raise UsageError("--stems and --cues are for one input")
    if args.rate and not any(map(_is_song, jobs)):
        raise UsageError("--rate is for a MIDI file; a sound is rendered at its own")
    is_timed = args.stems or args.cues or args.automate or args.tail or any(map(_is_song, jobs))
    if args.method == "driedger" and is_timed:
        raise UsageError("Driedger's method has no stems, cues, automation, tail or MIDI")


class _Loader:
    """Opens each corpus once, however many files or program changes want it."""

    def __init__(self, groups: Groups, moved: Collection[str]) -> None:
        self._groups, self._moved = groups, moved
        self._opened: dict[str, dict[str, Source]] = {}

    def load(self, rate: int, scene: Scene) -> dict[str, Source]:
        if (key := repr((rate, scene.layer_names, scene.corpora))) not in self._opened:
            preset, knobs = scene.preset, scene.knobs
            layers = build_with_bar(preset, knobs.analyses(rate))
            files = {name: built.files for name, built in layers.items()}
            lines = [
                *misgivings(preset, knobs, files, preset.name, self._moved),
                *faults_of(scene.answers, files, knobs.settings, rate),
                *knobs.strays(scene.layer_names, self._groups),
            ]
            for line in lines:
                log.warning("warning: %s", line)
            self._opened[key] = {name: built.opened() for name, built in layers.items()}
        return self._opened[key]


def _rebuild(
    args: argparse.Namespace, path: Path, results: Results, loader: _Loader, order: Order
) -> Report:
    """The input's channels are routed as the rig's device's would be, unless a flag picks some."""
    (main, *named), chosen = order.groups.inputs, args.input_channels
    is_routed = bool(named or (main.channels and args.config and not chosen))
    with open_stream(path, chosen=() if named else chosen, unfolded=is_routed) as stream:
        # A rig's own pair is of its sound card, and says nothing of a stereo file.
        if not named and (not is_routed or stream.channels <= 2):
            main = Group(MAIN)
        elif chosen:
            main = Group(MAIN, chosen)
        if cause := shortfall(inputs := (main, *named), stream.channels, "input", str(path)):
            if not any(places_of(group, stream.channels) for group in inputs):
                raise ConcatError(cause)
            log.warning("warning: %s", cause)
        order = replace(order, groups=order.groups._replace(inputs=inputs))
        report = _render(stream, results, loader, order)
    for remark in stream.remarks:
        log.warning("%s", remark)
    if (side := report.lone_side) is not None:
        log.warning(
            "warning: %s %s; to take that channel alone, add --input-channels %d",
            path, lone_side_remark(side), (chosen or (1, 2))[side],
        )  # fmt: skip
    if report.clipped:
        log.warning("%s has %d clipped samples", path, report.clipped)
    return report


def _render(
    stream: Stream, results: Results, loader: _Loader, order: Order, song: Song | None = None
) -> Report:
    load = functools.partial(loader.load, stream.rate)
    load(song.first if song else order.scene)  # Under a bar of its own.
    with progress_bar(
        f"Rendering {stream.path.name}", at_first="Compiling for this machine, once"
    ) as progress:
        report = render_file(stream, results, load, order, progress, song)
    if report.peak < _SILENT:
        log.warning("warning: %s is silent; see to the input's level and the gate", results.mix)
    if report.is_cut_off:
        log.warning(
            "warning: %s still sounded after %g s, and is faded there", results.mix, LONGEST_TAIL_S
        )
    return report


def _timings(reports: Sequence[Report]) -> dict[str, object]:
    hop_ms = np.concatenate([report.hop_ms for report in reports])
    return {
        "hop_ms_mean": float(hop_ms.mean(dtype=float)),
        "hop_ms_p99": float(np.percentile(hop_ms, 99)),
        "cpu_per_audio_second": sum(r.cpu_s for r in reports) / sum(r.seconds for r in reports),
        "clipped": sum(report.clipped for report in reports),
    }
