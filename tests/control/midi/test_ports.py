"""Which ports are opened, on a stand-in for the MIDI systems of a Mac and of Windows."""

import logging
import sys
from types import SimpleNamespace

import pytest

from concat_server.config.rig.midi_section import MidiRig
from concat_server.control.midi import binding, cables
from concat_server.control.midi.midi_system import MidiSystem
from concat_server.control.midi.port_names import decoded, is_called, is_control_surface
from concat_server.control.midi.ports import MidiPorts

PUSH, KEYS, ACCENTED = "Ableton Push 2 Live Port", "Launchkey MK3 49 LKMK3 MIDI Out", "Clavier é 蜂"
VIRTUAL = "concat (virtual)"


class Desk:
    """Devices that come and go, listed as RtMidi's `api` lists them."""

    def __init__(self, rack, api, *names):
        self.rack, self.api, self.opens = rack, api, []
        self.devices = [SimpleNamespace(name=name, queue=[]) for name in names]

    def client(self, _api, way, _name):
        client = SimpleNamespace(queue=[], close=lambda: None, send=lambda _: None)

        def names():
            form = "{} {}" if self.api == "WINDOWS_MM" else "{}"
            return [form.format(one.name, index) for index, one in enumerate(self.devices)]

        def open_port(index, _own_name):
            if index is not None and way == "in":
                client.queue = self.devices[index].queue
                self.opens.append(self.devices[index].name)

        def messages():
            while client.queue:
                yield client.queue.pop(0)

        client.names, client.open, client.messages = names, open_port, messages
        return client

    def open(self, **rig):
        self.system = MidiSystem(self.api, self.client)
        self.ports = self.rack.act(
            MidiPorts, MidiRig(**rig), self.rack.front_ends.midi, on_jack=False, instance="concat",
            find=lambda **_: (self.system, []),
        )  # fmt: skip
        return {*self.ports.names} - {VIRTUAL}

    def play(self, index, *message, gap_s=0.0):
        self.devices[index].queue.append((bytes(message), gap_s))

    def held(self):
        """After a scan."""
        self.rack.wait(0.6)
        self.rack.client.send("note/held")
        held = self.rack.client.got("note/held")[-1]
        return sorted(held[1:]) if held else []


@pytest.fixture
def opened(rack):
    def opened(**rig):
        names = (desk := Desk(rack, "MACOSX_CORE", PUSH, KEYS, ACCENTED)).open(**rig)
        rack.act(desk.ports.close)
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


def test_a_missing_binding_is_named_with_the_line_that_installs_it(monkeypatch):
    assert binding.missing_library() == ""
    for name in ("rtmidi", "supriya_midi"):
        monkeypatch.setitem(sys.modules, name, None)
    package = "python-rtmidi" if sys.version_info < (3, 13) else "supriya-midi"
    assert binding.missing_library().endswith(f"-m pip install {package}")


def test_on_windows_one_device_s_going_leaves_the_later_ones_alone(rack):
    desk = Desk(rack, "WINDOWS_MM", "Pads", "Launchkey 49", "Knobs")
    assert desk.open() == {"Pads", "Launchkey 49", "Knobs"}
    desk.play(0, 0x90, 36, 100)
    desk.play(1, 0x90, 60, 100)
    assert desk.held() == [36, 60]
    del desk.devices[0]
    assert desk.held() == [60] and len(desk.opens) == 3
    desk.play(0, 0x80, 60, 0)
    assert desk.held() == []


def test_a_name_that_was_written_with_its_index_still_matches_on_windows():
    assert is_called("Launchkey 49", "Launchkey 49 3", "win32")
    assert is_called("2- Launchkey 49", "Launchkey 49", "win32")
    assert not is_called("Launchkey 25", "Launchkey 49", "win32")


@pytest.mark.parametrize("api", ["MACOSX_CORE", "WINDOWS_MM"])
@pytest.mark.parametrize("pulled", [0, 1])
def test_two_like_controllers_both_play_and_either_may_go(rack, api, pulled):
    desk = Desk(rack, api, "nanoKEY2", "nanoKEY2", "Pads")
    assert desk.open() == {"nanoKEY2", "nanoKEY2 [2]", "Pads"}
    for index, note in enumerate((60, 64, 36)):
        desk.play(index, 0x90, note, 100)
    assert desk.held() == [36, 60, 64]
    del desk.devices[pulled]
    assert desk.held() == [36]
    desk.play(0, 0x90, 67, 100)
    assert desk.held() == [36, 67]


def test_a_clock_that_is_read_in_lumps_keeps_its_tempo(rack):
    (desk := Desk(rack, "WINDOWS_MM", "Drums")).open()
    pulse_s, due_s = 60 / 174 / 24, rack.now
    for _ in range(400):
        while due_s < rack.now:
            desk.play(0, 0xF8, gap_s=pulse_s)
            due_s += pulse_s
        rack.act(desk.ports.read, seconds=0)
        rack.now += 0.0156
    assert rack.history("tempo") and all(abs(bpm - 174) < 0.6 for bpm in rack.history("tempo"))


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


def test_on_alsa_a_replug_between_two_scans_is_noticed(rack, tmp_path, monkeypatch):
    """The name stays in the list, and only the kernel's table shows the lost connection."""
    name, table = "Keys:Keys MIDI 1 24:0", tmp_path / "clients"
    monkeypatch.setattr(cables, "ALSA_CLIENTS", table)
    table.write_text(SEQUENCER)
    (desk := Desk(rack, "LINUX_ALSA", name)).open()
    for port, lost in ((name, "From: 24:0"), (VIRTUAL, "28:0, ")):
        rack.act(rack.front_ends.midi.receive, port, bytes([0x90, 60, 100]), 0.0)
        for text, held in ((SEQUENCER, [60]), (SEQUENCER.replace(lost, ""), [])):
            table.write_text(text)
            opens = len(desk.opens)
            assert desk.held() == held
            assert (len(desk.opens) > opens) == (port == name and not held)


def test_so_is_a_replug_that_rtmidi_has_connected_again_by_itself(rack, tmp_path, monkeypatch):
    monkeypatch.setattr(cables, "ALSA_CLIENTS", table := tmp_path / "clients")
    monkeypatch.setattr(cables, "ALSA_CARDS", tmp_path)
    table.write_text(SEQUENCER)
    (card := tmp_path / "card2").mkdir()
    (desk := Desk(rack, "LINUX_ALSA", "Keys:Keys MIDI 1 24:0")).open()
    desk.play(0, 0x90, 60, 100)
    assert desk.held() == [60]
    card.rename(tmp_path / "gone")
    card.mkdir()
    assert desk.held() == []
    desk.play(0, 0x90, 62, 100)
    assert desk.held() == desk.held() == [62]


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
