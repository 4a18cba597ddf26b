"""`concat-server demo`."""

import argparse
import asyncio
import itertools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import soundfile

from concat_server import sounds
from concat_server.cli.commands import serve as serve_command
from concat_server.corpus.cache import cache_folder
from concat_server.daemon.server import serve
from concat_server.system import durable

if TYPE_CHECKING:
    from concat_server.daemon.instrument import Instrument

OPENING_PRESET = "wind-chimes"  # Its samples ring, so they can be told from the input.
RECORDED_S = 120.0  # 46 MB. A demo may be left running for days.

describe = serve_command.describe


def run(args: argparse.Namespace) -> None:
    loop = sounds.ensure("loop", cache_folder() / "sounds")
    args.loop = args.loop or loop
    show = serve_command.show_of(args, OPENING_PRESET)
    if show.rig.audio.backend == "auto" and not show.rig.audio.wait:
        recording = durable.unused(Path("concat-demo.wav").resolve(), "{}-{}")
        show = replace(show, fallback_file=recording, fallback_s=RECORDED_S)
    if not (args.preset or args.corpus):
        first, loop_s = show.first.name, soundfile.info(loop).duration
        show = replace(show, alongside=lambda instrument: tour(instrument, first, loop_s))
    serve(show)


async def tour(instrument: "Instrument", first: str, loop_s: float) -> None:
    """Moves on to the next preset each time round the loop, until someone takes the controls."""
    names = instrument.presets.names()
    after = names.index(first) + 1 if first in names else 0
    for name in itertools.islice(itertools.cycle(names), after, None):
        touches = instrument.touches
        await asyncio.sleep(loop_s)
        if instrument.touches != touches:
            return
        instrument.choose_preset(name)
