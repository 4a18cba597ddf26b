"""`concat-server devices`."""

import argparse
import json

from concat_server.audio.backends.alsa_cards import busy_cards
from concat_server.audio.backends.device import NoDeviceError
from concat_server.audio.backends.jack_client import open_client
from concat_server.audio.backends.portaudio_choice import rate_of
from concat_server.audio.backends.portaudio_device import load_portaudio
from concat_server.cli.device_choices import device_choices
from concat_server.control.midi.binding import missing_library
from concat_server.control.midi.midi_system import find_system


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print them as names for a rig file")
    parser.epilog = "--input and --output take these names, whole or in part."


def run(args: argparse.Namespace) -> None:
    if args.json:
        return print(json.dumps(device_choices()))
    for title, find in (("JACK", _jack), ("PortAudio", _portaudio), ("MIDI inputs", _midi)):
        try:
            lines = find() or ["none"]
        except NoDeviceError as error:
            lines = [str(error)]
        print(title, *lines, sep="\n  ")


def _jack() -> list[str]:
    client = open_client("concat-devices")
    try:
        return [
            f"{port.name} ({'MIDI' if port.is_midi else 'audio'} "
            f"{'source' if port.is_output else 'destination'})"
            for port in client.get_ports()
        ]
    finally:
        client.close()


def _portaudio() -> list[str]:
    sd = load_portaudio()
    lines, apis = [], sd.query_hostapis()
    for device in sd.query_devices():
        api, outs = apis[device["hostapi"]]["name"], device["max_output_channels"]
        rate = rate_of(sd, {**device, "api": api}, "output" if outs else "input")
        lines.append(
            f"{device['index']}: {device['name']}, {api} "
            f"({device['max_input_channels']} in, {outs} out, {rate} Hz)"
        )
    return [*lines, *map(str, busy_cards())]


def _midi() -> list[str]:
    return find_system(try_jack=True)[1] or [missing_library() or "none"]
