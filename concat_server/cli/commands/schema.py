"""`concat-server schema`."""

import argparse
import json

from concat_server.config.presets.schema import preset_schema


def describe(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it beside your presets, and point your editor's YAML support at it."


def run(args: argparse.Namespace) -> None:
    print(json.dumps(preset_schema(), indent=2))
