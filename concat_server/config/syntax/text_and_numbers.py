"""Text and numbers as people save and type them."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from concat_server.engine.parameters import Parameter, Value
from concat_server.errors import ConcatError

MAX_BYTES = 256 * 1024

# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le", codecs.BOM_UTF32_BE: "utf-32-be", codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be",
}  # fmt: skip
_UNITS: dict[str, dict[str, float]] = {
    "ms": {"ms": 1, "s": 1000, "sec": 1000},
    "s": {"ms": 0.001, "s": 1, "sec": 1, "min": 60},
    "semitones": {"st": 1, "semitone": 1, "semitones": 1, "cents": 0.01},
    "dB": {"db": 1},
    "share": {"%": 0.01},
}
_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.]?(?:e[+-]?\d+)?)\s*([a-z%]*)")


class Text(NamedTuple):
    """A file's text, with what it takes to write it back in the same way."""

    text: str
    encoding: str = "utf-8"
    mark: bytes = b""

    def encode(self) -> bytes:
        try:
            return self.mark + self.text.encode(self.encoding)
        except UnicodeEncodeError:
            return codecs.BOM_UTF8 + self.text.encode(errors="replace")


def read_text(path: Path, most_bytes: int = MAX_BYTES) -> Text:
    try:
        if path.exists() and not path.is_file():
            raise ConcatError(f"cannot read {path}: it is not a file")
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise ConcatError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > most_bytes:
        raise ConcatError(f"{path}:1: the file is larger than the limit of {most_bytes // 1024} KB")
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    encodings = [_MARKS[mark]] if mark else ["utf-8", "cp1252"]
    if not mark and data[:2].count(0) == 1:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        try:
            return Text(data[len(mark) :].decode(encoding), encoding, mark)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            if encoding == "utf-8" and not data.decode(errors="ignore").isascii():
                break  # Partly UTF-8: reading it as anything else would garble its accents.
    raise ConcatError(f"{path}:{line}: not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8")


def plain_number(text: str, unit: str = "") -> str:
    """`text` as Python writes a number of `unit`. What is not a number comes back unchanged."""
    tidy = re.sub("^[−–]", "-", text.strip().lower())
    if unit == "s" and re.fullmatch(r"\d+(:[0-5]\d){1,2}([.,]\d+)?", tidy):
        parts = reversed(tidy.replace(",", ".").split(":"))
        return repr(sum(float(part) * 60**place for place, part in enumerate(parts)))
    if not (match := _NUMBER.fullmatch(tidy)):
        return text
    digits, suffix = match.groups()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        whole, fraction = digits.replace(",", ""), digits.replace(",", ".")
        raise ConcatError(f"'{text}' could mean {whole} or {fraction}; write one of those")
    scale = {"": 1, unit.lower(): 1, **_UNITS.get(unit, {})}.get(suffix)
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        return text
    if scale is None:
        return text
    return repr(number).removesuffix(".0") if scale == 1 else f"{number * scale:.12g}"


def unit_of(knob: Parameter) -> str:
    return "share" if (knob.low, knob.high, knob.unit) == (0, 1, "") else knob.unit


def parse_value(knob: Parameter, text: str) -> Value:
    """A parameter's value as typed in a file or a flag."""
    is_word = knob.choices and isinstance(knob.choices[0], str)
    return knob.parse(text if is_word else plain_number(text, unit_of(knob)))
