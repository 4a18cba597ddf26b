"""Knob moves in a CSV file, as spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from concat_server.config.knobs import is_layered, is_mute, knob, layer_of, plain
from concat_server.config.syntax.text_and_numbers import parse_value, plain_number, read_text
from concat_server.engine.deck_plan import OF_A_FEED
from concat_server.engine.parameters import Parameter, Value
from concat_server.errors import ConcatError

COLUMNS = ("time_s", "name", "value")
_MOST_BYTES = 256 << 20
_HEADINGS = (
    r"(time|t|seconds?|secs?)(?:[ _(\[,]+(?:in )?(\w+)[)\]]?)?",
    r"(name|param|parameter|knob|control)",
    r"(value|val)\b.*",
)
_MOST_LEADING_ROWS = 30
_ON_THE_WAY_IN = OF_A_FEED - {"one_shot"}
Row = tuple[int, list[str]]  # Its line, and its cells.


class Curve(NamedTuple):
    """One knob's points, in order."""

    times_s: array  # type: ignore[type-arg]
    values: list[Value]
    line: int  # Where it is first named.


class _Layout(NamedTuple):
    delimiter: str
    places: Sequence[int] = (0, 1, 2)
    time_unit: str = ""
    heading_line: int = 0
    width: int = 3


def acts_on_the_input(name: str) -> bool:
    """The rest act on the output, and so are moved later, by the latency."""
    return plain(name) in _ON_THE_WAY_IN


def read_automation(path: Path) -> dict[str, Curve]:
    text, curves = read_text(path, _MOST_BYTES).text, dict[str, Curve]()
    line = 1
    try:
        layout = _layout_of(text)
        heading = None
        for line, cells in _rows(text, layout.delimiter):
            if line == layout.heading_line:
                heading = cells
            if line <= layout.heading_line or cells == heading or _is_comment(cells, layout):
                continue
            if not curves and (unit := _unit_row(cells, layout)):
                layout = layout._replace(time_unit=unit)
                continue
            time_s, one, value = _point(cells, layout)
            curve = curves.setdefault(one.name, Curve(array("d"), [], line))
            curve.times_s.append(time_s)
            curve.values.append(value)
    except (ConcatError, csv.Error) as error:
        raise ConcatError(f"{path}:{line}: {error}") from error
    if not curves:
        raise ConcatError(f"{path}:{line}: there are no rows of {', '.join(COLUMNS)}")
    return {name: _in_order(curve) for name, curve in curves.items()}


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not empty."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]):
            yield reader.line_num, cells


def _is_comment(cells: list[str], layout: _Layout) -> bool:
    """A formula that failed also begins with `#`, as #DIV/0!, #N/A, #BEZUG! and #### do."""
    is_failure = re.fullmatch(r"#[^\d\s]\S*", cells[0]) and cells[0] == cells[0].upper()
    is_a_move = any(cells[1:]) and (is_failure or 0 not in layout.places)
    return cells[0].startswith("#") and not is_a_move


def _layout_of(text: str) -> _Layout:
    """By the row of headings, or else by the first row that names a knob. Titles come before."""
    for delimiter in ",;\t|":
        with suppress(csv.Error):
            for line, cells in itertools.islice(_rows(text, delimiter), _MOST_LEADING_ROWS):
                found = [
                    [(n, m) for n, x in enumerate(cells) if (m := re.fullmatch(one, x.lower()))]
                    for one in _HEADINGS
                ]
                if all(found):
                    places, unit = [some[0][0] for some in found], found[0][0][1][2] or ""
                    return _Layout(delimiter, places, unit, line, len(cells))
    for delimiter in ";\t|,":
        for line, cells in itertools.islice(_rows(text, delimiter), _MOST_LEADING_ROWS):
            if len(cells) > 2 and (re.match(r"[\d.]", cells[0]) or _names_a_knob(cells[1])):
                return _Layout(delimiter, heading_line=line - 1)
    raise ConcatError(f"expected the columns {', '.join(COLUMNS)}")


def _names_a_knob(text: str) -> bool:
    try:
        return bool(knob(_plain_name(text)))
    except ConcatError:
        return False


def _unit_row(cells: list[str], layout: _Layout) -> str:
    unit = [*cells, ""][min(layout.places[0], len(cells))].strip("()[]").lower()
    return {"seconds": "s"}.get(unit, unit) * (unit in ("s", "sec", "seconds", "ms", "min"))


def _point(cells: list[str], layout: _Layout) -> tuple[float, Parameter, Value]:
    if any(cells[layout.width :]):
        hint = "; a decimal comma needs quotes, or semicolons between the columns"
        raise ConcatError(f"this row has {len(cells)} cells{hint * (layout.delimiter == ',')}")
    time, name, value = texts = [[*cells, ""][min(place, len(cells))] for place in layout.places]
    for column, text in zip(COLUMNS, texts, strict=True):
        if not text:
            raise ConcatError(f"the {column} is missing")
    if layout.delimiter == ";":  # Where commas part no columns, they are decimal points.
        time, value = (re.sub(r"^([^.,]*),(?=\d[^.,]*$)", r"\1.", x) for x in (time, value))
    unit = {"seconds": "s"}.get(layout.time_unit, layout.time_unit)
    try:
        time_s = float(plain_number(time + unit * bool(re.fullmatch(r"[\d.,]+", time)), "s"))
    except ValueError:
        time_s = math.nan
    if not 0 <= time_s < math.inf:
        raise ConcatError(f"expected a time, such as 1.5, 250 ms or 1:30, not '{texts[0]}'")
    one = knob(_plain_name(name))
    return time_s, one, parse_value(one, value)


def _plain_name(text: str) -> str:
    """`Grain length` and `/concat/grain_length` are `grain_length`."""
    name = text.removeprefix("/concat/")
    if is_mute(name) or (is_layered(name) and not plain(name)):
        return name
    own = re.sub(r"[ -]+", "_", plain(name).lower())
    return f"layer/{layer_of(name)}/{own}" if is_layered(name) else own


def _in_order(curve: Curve) -> Curve:
    """Of two rows with one time, the first is where it comes from."""
    if all(a <= b for a, b in itertools.pairwise(curve.times_s)):
        return curve
    order = sorted(range(len(curve.values)), key=curve.times_s.__getitem__)
    times_s = array("d", (curve.times_s[n] for n in order))
    return Curve(times_s, [curve.values[n] for n in order], curve.line)
