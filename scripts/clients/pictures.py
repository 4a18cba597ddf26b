"""Sketches of the layouts for the manual, drawn from the places that the files give."""

import math
from collections.abc import Iterator
from html import escape
from typing import Any

from py2tosc import Control

from scripts.clients.max_patcher import Patcher

_PAPER, _WELL, _INK, _LIT = "#2b2b2b", "#151515", "#dcdcdc", "#ffb532"


def of_patcher(patch: Patcher) -> str:
    shown = [box for box in patch.boxes if "presentation" in box and not box.get("hidden")]
    return _svg(*patch.size(), [_shape(box) for box in shown])


def of_layout(root: Control, page: int = 0) -> str:
    return _svg(root.frame.w, root.frame.h, list(_controls(root, 0, 0, page)))


def _controls(control: Control, left: float, top: float, page: int) -> Iterator[str]:
    x, y, width, height = control.frame
    x, y, inside = x + left, y + top, control.children
    values = {value.key: value.default for value in control.values}
    along, up = float(values.get("x", 0)), float(values.get("y", 0))
    match control.control_type:
        case "LABEL":
            size = control.text_size
            yield _text(str(values["text"]), x + width / 2, y + height / 2 + size / 3, size=size)
        case "PAGER":
            each, tall = width / len(inside), control.tabbar_size
            for place, tab in enumerate(inside):
                yield _rect(x + place * each, y, each, tall, "#555" if place == page else _WELL)
                yield _text(tab.name, x + (place + 0.5) * each, y + tall / 2 + 6, size=18)
            inside = [inside[page]]
        case "BUTTON":
            yield _rect(x, y, width, height, _WELL)
        case "FADER":
            yield _rect(x, y, width, height, _WELL)
            yield _rect(x, y + height * (1 - along), width, height * along, _LIT)
        case "XY":
            yield _rect(x, y, width, height, _WELL)
            yield _rect(x + width * along - 12, y + height * (1 - up) - 12, 24, 24, _LIT)
    for child in inside:
        yield from _controls(child, x, y, page)


def _svg(width: float, height: float, shapes: list[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" '
        f'font-family="Arial, Helvetica, sans-serif" font-size="10" fill="{_INK}">\n'
        + "\n".join([_rect(0, 0, width, height, _PAPER), *shapes])
        + "\n</svg>\n"
    )


def _shape(box: dict[str, Any]) -> str:
    x, y, width, height = box["presentation_rect"]
    value = box.get("saved_attribute_attributes", {}).get("valueof", {})
    initial, middle = value.get("parameter_initial", [0])[0], x + width / 2
    match box["maxclass"]:
        case "live.comment":
            is_centred = box.get("textjustification") == 1
            left, anchor = (middle, "middle") if is_centred else (x + 2, "start")
            return _text(box["text"], left, y + height - 6, anchor, box.get("fontsize", 10))
        case "live.dial":
            low, high = value["parameter_mmin"], value["parameter_mmax"]
            turn = ((initial - low) / (high - low)) ** (1 / value.get("parameter_exponent", 1))
            angle = math.radians(270 * turn - 135)
            return (
                _text(box["varname"], middle, y + 9)
                + f'<circle cx="{middle:g}" cy="{y + 25:g}" r="12" fill="{_WELL}"/>'
                + f'<path d="M{middle:g} {y + 25:g}l{12 * math.sin(angle):z.1f} '
                + f'{-12 * math.cos(angle):z.1f}" stroke="{_LIT}" stroke-width="2"/>'
                + _text(f"{initial:g}", middle, y + 47)
            )
        case "multislider" | "pictslider":
            return _rect(x, y, width, height, _WELL)
        case "live.menu":
            words = value["parameter_enum"][initial]
        case "live.numbox":
            words = f"{initial:g}"
        case _:
            words = box.get("text", box["varname"])
    return _rect(x, y, width, height, _WELL) + _text(words, middle, y + height / 2 + 3.5)


def _rect(x: float, y: float, width: float, height: float, fill: str) -> str:
    return f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" fill="{fill}"/>'


def _text(words: str, x: float, y: float, anchor: str = "middle", size: float = 10) -> str:
    place = f'x="{x:g}" y="{y:g}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{size:g}">{escape(words)}</text>'
