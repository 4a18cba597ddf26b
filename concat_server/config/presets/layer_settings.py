"""A preset's `layers:`: each one's input, output, MIDI channel and own parameters."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from concat_server.config.knobs import LAYER, STRIP, knob, layer_name, layer_of, plain
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.editing import with_value
from concat_server.config.syntax.text_and_numbers import parse_value
from concat_server.config.syntax.yaml_parser import compose
from concat_server.engine.parameters import OF_A_LAYER, Parameter, Value
from concat_server.errors import ConcatError


def read_layers(layers: Item) -> dict[str, Value]:
    """As `layer/NAME/...`."""
    values: dict[str, Value] = {}
    for key, item in layers.pairs():
        prefix = f"{LAYER}{_name(key)}/"
        for stray in (name for name, _ in item.pairs() if name.text() in OF_A_LAYER):
            raise stray.error(f"'{stray.text()}' belongs under this layer's 'params:'")
        for name, field in item.fields((*STRIP, "params")).items():
            if name == "params":
                values |= field.params(partial(_own, prefix))
            else:
                text = field.text()
                with field.blamed():
                    values[prefix + name] = parse_value(knob(prefix + name), text)
    return values


def with_layers(text: str, values: Mapping[str, Value], path: Path) -> str:
    """None is written as `auto`, since a preset that this one extends may have a value."""
    for name, value in values.items():
        fields = {key.text(): item for key, item in Item(compose(text, path), path).pairs()}
        there = read_layers(fields["layers"]) if "layers" in fields else {}
        if name in there and there[name] == value:
            continue
        pairs = fields["layers"].pairs() if "layers" in fields else []
        typed = next((x.text() for x, _ in pairs if _name(x) == layer_of(name)), layer_of(name))
        keys = ["layers", typed, *["params"] * (plain(name) not in STRIP), plain(name)]
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        text = with_value(text, path, keys, "auto" if value is None else value)
    return text


def _name(key: Item) -> str:
    text = key.text()
    with key.blamed():
        return layer_name(text)


def _own(prefix: str, name: str) -> Parameter:
    if name in STRIP:
        raise ConcatError(f"'{name}' belongs beside this layer's 'params:', not under it")
    return knob(prefix + name)
