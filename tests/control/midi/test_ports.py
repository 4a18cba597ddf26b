"""Which ports are opened, on a stand-in for the MIDI systems of a Mac and of Windows."""

import logging
import sys
from types import SimpleNamespace

import pytest

from concat_server.config.rig.midi_section import MidiRig
from concat_server.control.midi import cables, ports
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
        system = rack.act(MidiPorts, MidiRig(**rig), midi, on_jack=False, instance="concat")
        names = {*system.names} - {"concat (virtual)"}
        rack.act(system.close)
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


def test_a_python_with_no_midi_wheel_is_told_what_to_do(monkeypatch):
    assert ports.missing_library() == ""
    monkeypatch.setattr(ports.importlib.util, "find_spec", lambda _: None)
    mac = SimpleNamespace(modules={}, version_info=(3, 13, 1), platform="darwin")
    monkeypatch.setattr(ports, "sys", mac)
    assert "need Python 3.12" in ports.missing_library()


SEQUENCER = """Client  14 : "Midi Through" [Kernel Legacy]
  Port   0 : "Midi Through Port-0" (RWe-) [In/Out]
    Connecting To: 132:0
Client 130 : "concat-midi" [User Legacy]
  Port   0 : "concat" (-We-) [Out]
    Connected From: 28:0, 140:1[r:1]
  Input pool :
    Pool size          : 200
Client 132 : "concat-midi" [User Legacy]
  Port   0 : "in" (-We-) [Out]
    Connected From: 24:0
"""


def test_on_alsa_a_replug_between_two_scans_is_noticed(rack, opened, tmp_path, monkeypatch):
    """The name stays in the list, and only the kernel's table shows the lost connection."""
    name, table, opens = "Keys:Keys MIDI 1 24:0", tmp_path / "clients", []
    monkeypatch.setattr(cables, "ALSA_CLIENTS", table)
    monkeypatch.setattr(Client, "get_ports", lambda *_, **__: [name.encode()])
    monkeypatch.setattr(ports, "_SCAN_S", 3600)
    table.write_text(SEQUENCER)
    midi = rack.front_ends.midi
    alsa = rack.act(MidiPorts, MidiRig(), midi, on_jack=False, instance="concat")
    for port, lost in ((name, "From: 24:0"), ("concat (virtual)", "28:0, ")):
        rack.act(midi.receive, port, bytes([0x90, 60, 100]), 0.0)
        for text, held in ((SEQUENCER, (1, 60)), (SEQUENCER.replace(lost, ""), 0)):
            table.write_text(text)
            rack.act(alsa._scan, alsa._system)
            rack.wait(0.01)
            opens.append(alsa._open["in"][name])
            rack.client.send("note/held")
            assert rack.client.got("note/held") == [held]
    rack.act(alsa.close)
    assert opens[0] is not opens[1] and opens[1] is opens[2] is opens[3]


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
