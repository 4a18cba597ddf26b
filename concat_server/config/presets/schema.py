"""The JSON Schema of a preset, from which editors complete and check."""

from typing import Any

from concat_server.config.groups import WAYS
from concat_server.config.knobs import LAYER, MASTER, STRIP, fader
from concat_server.config.presets import answers, modulation
from concat_server.config.presets.corpus_list import MAX_GAIN_DB, MAX_SHIFTS
from concat_server.config.presets.mute_lists import rules_schema
from concat_server.config.presets.preset import VERSION
from concat_server.engine.parameters import (
    MAX_ROLLING_S,
    MAX_SHIFT_SEMITONES,
    OF_A_LAYER,
    PARAMETERS,
    Parameter,
)

Schema = dict[str, Any]

# A number with a unit or a decimal comma, or a time such as 1:30. `check` tests its range.
_TYPED: Schema = {"$ref": "#/definitions/typed"}
_NAME: Schema = {"type": ["string", "number", "boolean"]}  # YAML takes 808 and no for others.
_FLAG: Schema = {"enum": [True, False, "on", "off", "yes", "no"]}


def preset_schema() -> Schema:
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "concat-server preset",
        "type": "object",
        "additionalProperties": False,
        "properties": {
            "version": {"description": "The format's version", "enum": [VERSION]},
            "extends": {"description": "A preset to start from, by name or path", **_NAME},
            "corpus": _one_or_many(
                "Files, folders or globs. Without it, the sounding corpus plays on",
                {"anyOf": [_NAME, {"$ref": "#/definitions/source"}]},
            ),
            "takes": {
                "description": "Written by `save`: the file of each layer that was sampled into",
                "type": ["object", "null"],
                "additionalProperties": {"type": ["string", "null"]},
            },
            "mute": rules_schema("Files that do not sound, by name or pattern"),
            "solo": rules_schema("The only files that sound, by name or pattern"),
            "answers": answers.SCHEMA,
            "layers": {
                "description": "Each layer's input, output, MIDI channel and own parameters",
                "type": ["object", "null"],
                "additionalProperties": _layer(),
            },
            "params": {
                "type": ["object", "null"],
                "additionalProperties": False,
                "properties": {
                    name: _parameter(one) for name, one in PARAMETERS.items() if name != MASTER
                },
                "patternProperties": {
                    f"^{LAYER}[^/ ]+$": _parameter(fader("NAME")),
                    f"^{LAYER}[^/ ]+/({'|'.join([*STRIP, *OF_A_LAYER])})$": _NAME,
                },
            },
            "modulation": modulation.SCHEMA,
        },
        "definitions": {
            "source": _source(),
            "typed": {
                "type": "string",
                "pattern": r"^[+\-−]?[0-9.,:]+([eE][+-]?[0-9]+)? ?[A-Za-z%]*$",
            },
        },
    }


def _layer() -> Schema:
    def mapping(properties: Schema) -> Schema:
        return {"type": ["object", "null"], "additionalProperties": False, "properties": properties}

    own = {
        name: {"anyOf": [{"$ref": f"#/properties/params/properties/{name}"}, {"const": "auto"}]}
        for name in OF_A_LAYER
    }
    strip = {
        name: {"description": one.help, **_NAME} if name in WAYS else _parameter(one)
        for name, one in STRIP.items()
    }
    return mapping({**strip, "params": mapping(own)})


def _source() -> Schema:
    shift = _number("Semitones", -MAX_SHIFT_SEMITONES, MAX_SHIFT_SEMITONES)
    normalise = {"description": "Off, files keep their levels relative to each other", **_FLAG}
    return {
        "type": "object",
        "additionalProperties": False,
        "anyOf": [
            {"required": ["path"]},
            {"required": ["layer"], "maxProperties": 1},
            {"required": ["rolling"], "propertyNames": {"enum": ["layer", "rolling"]}},
        ],
        "properties": {
            "path": {"description": "A file, folder or glob, from this file's folder", **_NAME},
            "layer": {"description": "Its weight is the parameter layer/NAME", **_NAME},
            "rolling": _number("In place of a path: the input's last seconds", 1, MAX_ROLLING_S),
            "include": _one_or_many("Only files or folders that match", _NAME),
            "exclude": _one_or_many("No files or folders that match", _NAME),
            "start": _number("Seconds into each file", 0),
            "end": _number("Seconds into each file", 0),
            "gain": _number("How loud its grains play, in dB", -MAX_GAIN_DB, MAX_GAIN_DB),
            "normalise": normalise,
            "normalize": normalise,
            "pitch_shifts": _one_or_many("Extra copies, made up front", shift, maxItems=MAX_SHIFTS),
        },
    }


def _parameter(knob: Parameter) -> Schema:
    help = f"{knob.help} ({knob.travel})"
    if knob.choices:
        return {"description": help, "enum": list(knob.choices), "default": knob.default}
    schema = _number(help, knob.low, knob.high, "integer" if knob.kind == "integer" else "number")
    if knob.kind not in ("number", "integer"):
        schema["anyOf"].append(_FLAG)
    if knob.default is None:
        schema["anyOf"].append({"const": "auto"})
    return {**schema, "default": "auto" if knob.default is None else knob.default}


def _number(help: str, low: float, high: float | None = None, kind: str = "number") -> Schema:
    limits = {"minimum": low} if high is None else {"minimum": low, "maximum": high}
    return {"description": help, "anyOf": [{"type": kind, **limits}, _TYPED]}


def _one_or_many(help: str, one: Schema, **more: Any) -> Schema:
    return {"description": help, "anyOf": [one, {"type": "array", "items": one, **more}]}
