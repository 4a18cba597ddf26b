"""`concat-server serve`."""

import argparse
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from concat_server.cli import options
from concat_server.config.presets.preset import PresetFolder
from concat_server.config.rig.rig import BACKENDS, MOST_CHANNELS, MOST_HEADROOM_MS, Rig, read_rig
from concat_server.config.rig.service_section import instance_name
from concat_server.daemon.server import Show, serve
from concat_server.errors import ConcatError


def describe(parser: argparse.ArgumentParser) -> None:
    add, port = parser.add_argument, options.within(1, 65535)
    add("--config", type=Path, metavar="RIG.yaml", help="a rig file; flags override it")
    options.add_sound(parser)
    add("--backend", choices=BACKENDS, help="auto takes JACK if it is running, else PortAudio")
    add("--input", metavar="DEVICE", help="a device, JACK ports, or the file backend's file")
    add("--output", metavar="DEVICE", help="likewise, for the output")
    add("--input-channels", type=_channels, metavar="L[,R]", help="from 1; one alone is mono")
    add("--output-channels", type=_channels, metavar="L[,R]", help="likewise, for the output")
    add("--wait", action="store_true", default=None, help="wait for a device that is not there yet")
    add("--name", help="of this instance, and so of its JACK client (concat)")
    add("--restore", action="store_true", default=None,
        help="start with the preset and knobs of the last run")  # fmt: skip
    add("--loop", type=Path, metavar="FILE", help="loop a sound file in place of the input")
    add("--no-connect", dest="connect", action="store_false", default=None,
        help="leave the JACK ports unpatched")  # fmt: skip
    add("--rate", type=options.within(8000, 384_000), metavar="HZ", help="not for JACK")
    add("--block", type=options.within(16, 8192), metavar="FRAMES", help="not for JACK")
    add("--headroom-ms", type=options.within(0, MOST_HEADROOM_MS, float), metavar="MS",
        help="how late the engine may be without a dropout; adds to the latency")  # fmt: skip
    add("--osc-port", type=port, metavar="N", help="listen here (8000)")
    add("--reply-port", type=port, metavar="N", help="answers also go to this port (9000)")
    add("--http-port", type=port, metavar="N", help="OSCQuery and its WebSocket (8088)")
    add("--lan", action="store_true", default=None, help="take control from other machines too")
    add(
        "--monitor",
        action="store_true",
        help="print the OSC and MIDI that arrive, and their effect",
    )
    add("--seconds", type=options.within(0, 1e9, float), help="stop after playing this long")


def run(args: argparse.Namespace) -> None:
    serve(show_of(args))


def show_of(args: argparse.Namespace) -> Show:
    rig = read_rig(args.config) if args.config else Rig()
    audio_flags = {key.name: getattr(args, key.name) for key in fields(rig.audio)}
    audio = replace(rig.audio, **_given(**audio_flags))
    ports = _given(port=args.osc_port, reply_port=args.reply_port, http_port=args.http_port)
    osc = replace(rig.osc, **ports, **_given(lan=args.lan))
    name = None if args.name is None else instance_name(args.name)
    service = replace(rig.service, **_given(name=name, restore=args.restore))
    rig = replace(rig, audio=audio, osc=osc, service=service)
    heard = [audio.loop, audio.input if audio.backend == "file" else None]
    if audio.output and any(p and Path(p).resolve() == Path(audio.output).resolve() for p in heard):
        raise ConcatError(f"recording to {audio.output} would overwrite the input")
    overrides = options.overrides(args)
    presets = PresetFolder(args.presets or rig.presets, rig.set_list)
    first = options.chosen_preset(args, presets, rig.preset or "")
    return Show(
        rig, presets, first, overrides, args.seconds, args.monitor,
        is_chosen=bool(args.preset or args.corpus),
    )  # fmt: skip


def _channels(text: str) -> tuple[int, ...]:
    words = text.split(",")
    if len(words) > 2 or not all(word.strip().isdecimal() for word in words):
        raise argparse.ArgumentTypeError(f"'{text}' is not one channel or two, such as 3 or 3,4")
    return tuple(int(options.within(1, MOST_CHANNELS)(word)) for word in words)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
