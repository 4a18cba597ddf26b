"""Mistakes in the rig file's `midi:` and `osc:` sections."""

import re

import pytest

from concat_server.config.rig.rig import read_rig
from concat_server.errors import ConcatError


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("midi: {map: {to: fit}}", "exactly one of cc"),
        ("midi: {map: {cc: 1}}", "needs 'to:'"),
        ("midi: {map: {cc: 123, to: fit}}", "from 0 to 119"),
        ("midi: {map: {cc14: 33, to: fit}}", "from 0 to 31"),
        ("midi: {map: {cc: 1, channel: 0, to: fit}}", "from 1 to 16"),
        ("midi: {map: {cc: 1, to: fitt}}", "did you mean 'fit'"),
        ("midi: {map: {cc: 1, to: fit, range: [0, 7]}}", "fit must be 0 to 1"),
        ("midi: {map: {cc: 1, to: fit, range: [1, 1]}}", "must differ"),
        ("midi: {map: {cc: 1, to: fit, range: 1}}", "expected [from, to]"),
        ("midi: {map: {cc: 1, to: fit, curve: log}}", "above 0"),
        ("midi: {map: {cc: 1, to: save, range: [0, 1]}}", "not a knob"),
        ("midi: {map: {note: 1, to: fit, relative: signed_bit}}", "only a 'cc'"),
        ("osc: {map: {address: fader1, to: fit}}", "such as /1/fader1"),
        ("osc: {map: {address: /concat/x, to: fit}}", "built in"),
        ("osc: {map: {address: /a, to: fit, x: mix}}", "or else 'x:'"),
        ("osc: {map: [{address: /a, to: fit}, {address: /a, to: mix}]}", "mapped twice"),
        ("osc: {allow: 192.168.1.300}", "expected an IPv4 address"),
        ("osc: {origins: localhost}", "expected an origin"),
        ("morph: calm", "expected two presets"),
    ],
)
def test_gives_line_and_cause(tmp_path, text, cause):
    (tmp_path / "rig.yaml").write_text(f"version: 1\n{text}\n")
    with pytest.raises(ConcatError, match=f"rig.yaml:2: .*{re.escape(cause)}"):
        read_rig(tmp_path / "rig.yaml")
