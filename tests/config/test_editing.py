"""One value changes, and every comment stays, however the file is laid out."""

import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from concat_server.config.syntax.editing import with_value
from concat_server.errors import ConcatError

LAYOUTS = [
    "# one\naudio:  # two\n  input: USB  # three\n  # four\n  output: USB\n"
    "list:\n- a  # five\n- b\n# six\n",
    "audio: {input: 'U # SB', output: x}  # one\r\nlist: [a, # two\r\n  b]\r\n",
    "{audio: {input: USB}, list: [a, b]}  # one",
    "audio:  # one\nlist:\n  - a\n  - b",
    "list: [a, b]\naudio:\n    input: USB\n",
]
KEYS = st.sampled_from(
    [["audio", "input"], ["audio", "output"], ["midi", "inputs"], ["list"], ["list", 0]]
)
VALUES = st.sampled_from([None, "plain", "no", 'é: "x" # y', "808", [1, 2], ["a b"]])


def comments(text):
    return sorted(re.findall(r"# (?:one|two|three|four|five|six)", text))


@settings(max_examples=200)
@given(text=st.sampled_from(LAYOUTS), edits=st.lists(st.tuples(KEYS, VALUES), max_size=3))
def test_edits_give_what_they_say_and_lose_no_comment(text, edits):
    before = comments(text)
    for keys, value in edits:
        was = yaml.safe_load(text) or {}
        if keys == ["list", 0] and not isinstance(was.get("list"), list):
            continue
        now = yaml.safe_load(text := with_value(text, Path("rig.yaml"), keys, value)) or {}
        if keys == ["list", 0]:
            assert (now.get("list") or []) == [value][value is None :] + was["list"][1:]
        else:
            assert (now if len(keys) == 1 else now.get(keys[0]) or {}).get(keys[-1]) == value
        assert {key: one for key, one in now.items() if key != keys[0]} == {
            key: one for key, one in was.items() if key != keys[0]
        }
    assert comments(text) == before


def test_a_value_that_another_shares_is_refused():
    with pytest.raises(ConcatError, match="edit it by hand"):
        with_value("a: &same {input: x}\naudio: *same\n", Path("rig.yaml"), ["audio", "input"], "y")
