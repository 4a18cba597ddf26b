"""The manual's pages on control."""

import re

import pytest

from concat_server.config.presets.preset import read_preset
from concat_server.config.rig import midi_section, osc_section, rig
from scripts.write_reference import DOCS, PAGES, refreshed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_up_to_date(page):
    text = page.read_text(encoding="utf-8")
    assert "<!-- table: " in text
    assert text == refreshed(page), "run: python -m scripts.write_reference"


@pytest.mark.parametrize("name", ["osc", "midi", "rig", "modulation"])
def test_examples_load(tmp_path, name):
    text = (DOCS / f"{name}.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example in examples:
        (path := tmp_path / "example.yaml").write_text(example)
        if name == "modulation":
            assert read_preset(path).modulation
        else:
            assert rig.read_rig(path) != rig.Rig()


def test_every_key_of_the_rig_file_is_described():
    text = (DOCS / "rig.md").read_text(encoding="utf-8")
    assert [
        k
        for k in (*rig.READERS, *osc_section.READERS, *midi_section.READERS)
        if f"`{k}`" not in text
    ] == []
