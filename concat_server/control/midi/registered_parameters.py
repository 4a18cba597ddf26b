"""What a channel's RPNs set: the bend range, the tuning, and an MPE zone."""

from concat_server.control.console import Console
from concat_server.control.midi.cc_decoding import TOP_14, ControlMove

_BEND_RANGE, _FINE_TUNING, _COARSE_TUNING, _MPE_ZONE = 0, 1, 2, 6
_CENTRE = 8192
_MPE_MASTER_RANGE, _MPE_MEMBER_RANGE = 2.0, 48.0
PortChannel = tuple[str, int]  # A port, and a channel from 0.


class RegisteredParameters:
    """Tuning programs and banks, and the depth of a vibrato, have nothing here to act on."""

    def __init__(self, console: Console) -> None:
        self._console, self._keyboard = console, console.keyboard
        self._tunings: dict[tuple[PortChannel, int], int] = {}
        self._zones: dict[PortChannel, list[PortChannel]] = {}  # Members, by their master.
        console.watchers.append(self._follow_knob)

    def edit(self, sender: PortChannel, move: ControlMove) -> None:
        if move.number == _BEND_RANGE:
            self._edit_range(sender, move)
        elif move.number in (_FINE_TUNING, _COARSE_TUNING):
            self._edit_tuning(sender, move)
        elif move.number == _MPE_ZONE and move.kind == "rpn_msb" and sender[1] in (0, 15):
            self._set_zone(sender, min(move.value, 15))

    def forget(self, sender: PortChannel) -> None:
        for number in (_FINE_TUNING, _COARSE_TUNING):
            self._tunings.pop((sender, number), None)
        self._zones.pop(sender, None)
        self._keyboard.forget(sender)

    def _edit_range(self, sender: PortChannel, move: ControlMove) -> None:
        """The MSB is semitones and the LSB cents, by which an increment goes too."""
        before, knob = self._keyboard.bend_range(sender), self._console.knob("bend_range")
        asked = {
            "rpn_msb": move.value,
            "rpn_lsb": int(before) + min(move.value, 99) / 100,
            "rpn_up": round(before + 0.01, 2),
            "rpn_down": round(before - 0.01, 2),
        }
        semitones = float(knob.coerce(asked[move.kind]) or 0)
        zone = next((members for members in self._zones.values() if sender in members), None)
        for one in zone or [sender]:
            self._keyboard.set_up(one, bend_range=semitones)
        if not zone:
            self._console.set(knob.name, semitones, self)

    def _edit_tuning(self, sender: PortChannel, move: ControlMove) -> None:
        before = self._tunings.get((sender, move.number), _CENTRE)
        step = 1 if move.number == _FINE_TUNING else 128
        asked = {
            "rpn_msb": move.value << 7,
            "rpn_lsb": before >> 7 << 7 | move.value,
            "rpn_up": before + step,
            "rpn_down": before - step,
        }
        self._tunings[sender, move.number] = min(max(asked[move.kind], 0), TOP_14)
        fine, coarse = (
            self._tunings.get((sender, number), _CENTRE) - _CENTRE
            for number in (_FINE_TUNING, _COARSE_TUNING)
        )
        self._keyboard.set_up(sender, tuning=(coarse >> 7) + fine / _CENTRE)

    def _set_zone(self, master: PortChannel, size: int) -> None:
        (port, channel), keyboard = master, self._keyboard
        for member in self._zones.pop(master, ()):
            keyboard.set_up(member, bend_range=None, master=None)
        self._zones[master] = [(port, abs(channel - step)) for step in range(1, size + 1)]
        keyboard.set_up(master, bend_range=_MPE_MASTER_RANGE if size else None)
        for member in self._zones[master]:
            keyboard.release_all(member)
            keyboard.set_up(member, bend_range=_MPE_MEMBER_RANGE, master=master)

    def _follow_knob(self, name: str) -> None:
        """The knob takes back every channel but a zone's, whose slides would go out of tune."""
        if name == "bend_range" and self._console.mover(name) is not self:
            members = {member for zone in self._zones.values() for member in zone}
            for sender in self._keyboard.senders - members:
                self._keyboard.set_up(sender, bend_range=None)
