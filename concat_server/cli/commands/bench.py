"""`concat-server bench`."""

import argparse
import json
import logging
import platform
from collections.abc import Mapping
from dataclasses import asdict, replace

import yaml

from concat_server.cli import options, sound_choice, speed
from concat_server.cli.speed import Timing
from concat_server.config.knobs import Knobs, is_layered
from concat_server.engine.parameters import MAX_VOICES, PARAMETERS, Value

log = logging.getLogger(__name__)

_COMPARED = ("search", "latency", "stereo")


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_sound(parser)
    add("--seconds", type=options.within(0.1, 600, float), default=20.0,
        help="of audio for each measurement (20)")  # fmt: skip
    add("--rate", type=options.within(8000, 384_000), default=speed.RATE, metavar="HZ",
        help=f"your device's sample rate ({speed.RATE})")  # fmt: skip
    add("--compare", action="store_true", help="also time the other modes, and full polyphony")
    add("--vectors", choices=("native", "128"), default="native",
        help="128 holds the kernels to the vector width of an ARM processor")  # fmt: skip
    add("--json", action="store_true", help="print the results as one JSON object")
    parser.set_defaults(config=None)
    parser.epilog = "With no preset or corpus, it times the default settings on built-in sounds."


def run(args: argparse.Namespace) -> int:
    if args.vectors == "128":
        speed.hold_vectors_to_128_bits()
    overrides = options.overrides(args)
    _, presets = sound_choice.library(args, args.preset)
    usual = "" if args.presets else speed.USUAL_PRESET
    preset = sound_choice.chosen_preset(args, presets, usual)
    if usual and not args.preset:  # Its sounds, with the default settings.
        preset = replace(preset, values={n: v for n, v in preset.values.items() if is_layered(n)})
    knobs = Knobs().changed(preset.values).changed({**overrides, **preset.flags})

    def timed(changes: Mapping[str, Value]) -> Timing:
        return speed.measure(preset, knobs, changes, args.seconds, args.rate)

    log.info("measuring; a first run also compiles, which can take minutes")
    tried = list(speed.lighten(knobs.settings, timed))
    others = [timed(changes) for changes in _alternatives(knobs)] if args.compare else []
    best, late_ms = tried[-1], speed.oversleep_ms()
    advice: dict[str, object] = {"audio": {"headroom_ms": speed.headroom_ms(best, late_ms)}}
    advice |= {"params": dict(best.changes)} if best.changes else {}
    machine = f"{platform.system()} {platform.machine()}, compiled for {speed.compiled_for()}"
    if args.json:
        report = {
            "machine": machine, "preset": preset.name, "rate": args.rate, "oversleep_ms": late_ms,
            "timings": [asdict(timing) for timing in (*tried, *others)],
            "recommended": advice if best.fits else None,
        }  # fmt: skip
        print(json.dumps(report))
    else:
        print(f"{machine}; {preset.name} at {args.rate} Hz")
        _print_table([*tried, *others])
        print(f"A sleeping thread woke up to {late_ms:.1f} ms late.\n\n{_verdict(best, advice)}")
    return int(not best.fits)


def _alternatives(knobs: Knobs) -> list[dict[str, Value]]:
    changes: list[tuple[str, Value]] = [("polyphony", MAX_VOICES)]
    changes += [(n, c) for n, p in PARAMETERS.items() if n in _COMPARED for c in p.choices]
    return [{name: value} for name, value in changes if value != knobs[name]]


def _print_table(timings: list[Timing]) -> None:
    print("one core  hop mean   hop p99  settings")
    for timing in timings:
        label = " ".join(f"{name}={value}" for name, value in timing.changes.items())
        times = f"{timing.hop_ms_mean:6.2f} ms {timing.hop_ms_p99:6.2f} ms"
        print(f"{timing.cpu_per_audio_second:8.1%} {times}  {label or 'as they are'}")


def _verdict(best: Timing, advice: Mapping[str, object]) -> str:
    limit = f"{speed.MOST_LOAD:.0%} of a core"
    if not best.fits:
        return f"Even the lightest settings take over {limit}. Try a lower rate or a quiet machine."
    lead = f"These settings fit within {limit}. For the rig file:"
    if best.changes:
        lead = f"Only lighter settings fit within {limit}. For the rig file (a preset's own win):"
    return f"{lead}\n\n{yaml.safe_dump(dict(advice)).rstrip()}"
