"""`concat-server serve`."""

import argparse
import logging
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from concat_server.cli import options, sound_choice
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import Preset
from concat_server.config.rig.audio_section import (
    BACKENDS,
    MOST_HEADROOM_MS,
    MOST_LATENCY_MS,
    AudioRig,
)
from concat_server.config.rig.rig import Rig
from concat_server.config.rig.service_section import instance_name
from concat_server.corpus.outputs import FileSet
from concat_server.daemon.server import serve
from concat_server.daemon.show import Show
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


def describe(parser: argparse.ArgumentParser) -> None:
    add, port = parser.add_argument, options.within(1, 65535)
    options.add_config(parser)
    options.add_sound(parser)
    add("--backend", choices=BACKENDS, help="auto takes JACK if it is running, else PortAudio")
    add("--input", metavar="DEVICE", help="a device, JACK ports, or the file backend's file")
    add("--output", metavar="DEVICE", help="likewise, for the output")
    add(
        "--input-channels", type=options.channels, metavar="L[,R]", help="from 1; one alone is mono"
    )
    add(
        "--output-channels", type=options.channels, metavar="L[,R]", help="likewise, for the output"
    )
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
    add("--latency-ms", type=options.within(1, MOST_LATENCY_MS, float), metavar="MS",
        help="pad every preset to this latency, for a DAW's delay compensation")  # fmt: skip
    add("--osc-port", type=port, metavar="N", help="listen here (8000)")
    add("--reply-port", type=port, metavar="N", help="answers also go to this port (9000)")
    add("--http-port", type=port, metavar="N", help="OSCQuery and its WebSocket (8088)")
    add("--lan", action="store_true", default=None, help="take control from other machines too")
    add("--link", action="store_true", default=None, help="share tempo and beat by Ableton Link")
    add(
        "--monitor",
        action="store_true",
        help="print the OSC and MIDI that arrive, and their effect",
    )
    add("--seconds", type=options.within(0, 1e9, float), help="stop after playing this long")


def run(args: argparse.Namespace) -> None:
    if not args.config and sound_choice.LOCAL_RIG.is_file():
        log.warning("this folder's rig is not in use; for that, add --config rig.yaml")
    serve(show_of(args))


def show_of(args: argparse.Namespace, opening: str = "") -> Show:
    """It opens on the preset `opening` if there is one of that name, and nothing else is chosen."""
    rig, presets = sound_choice.library(args, args.preset)
    if not args.config:  # Its devices and its network are used only when that is asked for.
        rig, presets.set_list = Rig(params=rig.params), []
    audio_flags = {key.name: getattr(args, key.name, None) for key in fields(rig.audio)}
    audio = replace(rig.audio, **_given(**audio_flags))
    ports = _given(port=args.osc_port, reply_port=args.reply_port, http_port=args.http_port)
    osc = replace(rig.osc, **ports, **_given(lan=args.lan))
    name = None if args.name is None else instance_name(args.name)
    service = replace(rig.service, **_given(name=name, restore=args.restore))
    rig = replace(rig, audio=audio, osc=osc, service=service, **_given(link=args.link))
    overrides = options.overrides(args)
    default = rig.preset or (opening if opening in presets.names() else "")
    first = sound_choice.chosen_preset(args, presets, default, on_stage=True)
    if is_chosen := bool(args.preset or args.corpus):
        first = presets.offer(first)
    for name in rig.set_list:
        try:
            presets.path(name)
        except ConcatError as error:
            log.warning("the set list has a gap: %s", error)
    if audio.backend == "file" and audio.output:
        _check_recording(Path(audio.output), audio, first, presets)
    return Show(
        rig,
        presets,
        first,
        overrides,
        args.seconds,
        args.monitor,
        is_chosen=is_chosen,
        rig_path=args.config and args.config.absolute(),
    )


def _check_recording(path: Path, audio: AudioRig, first: Preset, presets: PresetFolder) -> None:
    if path in FileSet(Path(file) for file in (audio.loop, audio.input) if file):
        raise ConcatError(f"recording to {path} would overwrite the input")
    if path.is_file() and (
        path in FileSet(sample.path for sample in first.samples)
        or path in sound_choice.samples_of(presets)
    ):
        raise ConcatError(f"recording to {path} would overwrite a corpus file")


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
