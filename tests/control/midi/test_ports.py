"""Which ports are opened, on a stand-in for the MIDI systems of a Mac and of Windows."""

import logging
import sys
from types import SimpleNamespace

import pytest

from concat_server.config.rig.midi_section import MidiRig
from concat_server.control.midi.port_names import decoded, is_called, is_control_surface
from concat_server.control.midi.ports import MidiPorts

PUSH, KEYS, ACCENTED = "Ableton Push 2 Live Port", "Launchkey MK3 49 LKMK3 MIDI Out", "Clavier é 蜂"


class Client:
    """Decodes as python-rtmidi does on a Mac."""

    def __init__(self, *_):
        self.open_port = self.open_virtual_port = self.set_callback = lambda *_: None
        self.cancel_callback = self.close_port = self.delete = self.ignore_types = lambda **_: None

    def get_ports(self, encoding="auto"):
        names = [name.encode() for name in (PUSH, KEYS, ACCENTED)]
        return [name.decode("mac_roman") for name in names] if encoding else names


@pytest.fixture
def opened(rack, monkeypatch):
    apis = dict.fromkeys(("API_LINUX_ALSA", "API_MACOSX_CORE", "API_WINDOWS_MM"), 1)
    rtmidi = SimpleNamespace(MidiIn=Client, MidiOut=Client, get_compiled_api=lambda: [1], **apis)
    monkeypatch.setitem(sys.modules, "rtmidi", rtmidi)

    def opened(**rig):
        midi = rack.front_ends.midi
        ports = rack.act(MidiPorts, MidiRig(**rig), midi, on_jack=False, instance="concat")
        names = {*ports.names} - {"concat (virtual)"}
        rack.act(ports.close)
        return names

    return opened


def test_a_daw_s_surface_is_left_alone_unless_it_is_named(opened, caplog):
    with caplog.at_level(logging.INFO):
        assert opened() == {KEYS, ACCENTED}
    assert f"leaving {PUSH} to the DAW" in caplog.text
    assert opened(inputs=("Push",)) == {PUSH}


def test_a_surface_that_was_learned_from_still_plays(opened, rack):
    rack.client.send("learn", "fit")
    rack.cc(71, 5, port=PUSH)
    rack.wait(0.1)
    assert PUSH in opened()


def test_an_accented_name_matches(opened):
    assert opened(inputs=("clavier É 蜂",)) == {ACCENTED}


@pytest.mark.parametrize(("platform", "encoding"), [("darwin", "mac_roman"), ("win32", "latin-1")])
def test_names_in_a_legacy_encoding_and_names_that_were_stored_garbled(platform, encoding):
    assert decoded("Réseau".encode(encoding), platform) == "Réseau"
    assert is_called("Réseau", "Réseau".encode().decode(encoding), platform)
    assert is_called("Réseau", "Réseau", platform)


@pytest.mark.parametrize(
    ("name", "is_surface"),
    [
        ("Ableton Push 3 User Port", True), ("MIDIIN2 (Ableton Push 2) 2", True),
        ("Launchkey MK3 49:Launchkey MK3 49 LKMK3 DAW In 24:1", True),
        ("MIDIIN2 (LKMK3 MIDI) 1", True), ("Launchkey MK2 25 Launchkey InControl", True),
        ("Minilab3 MCU/HUI", True), ("Akai APC40", True), (KEYS, False),
        ("nanoKONTROL2 SLIDER/KNOB", False), ("MIDIIN2 (MIDISPORT 2x2) 1", False),
        ("Dawn's keys", False), ("IAC Driver Bus 1", False),
    ],
)  # fmt: skip
def test_which_ports_are_a_daw_s(name, is_surface):
    assert is_control_surface(name) == is_surface
