"""Joins the control changes of one MIDI channel into 14-bit values, NRPNs and RPNs."""

from typing import NamedTuple

PAIR_S = 0.005  # How long half of a value waits for the other. A cable takes 1 ms a message.
TOP_7, TOP_14 = 127, 16_383
_DATA_MSB, _DATA_LSB, _INCREMENT, _DECREMENT = 6, 38, 96, 97
_NRPN_LSB, _NRPN_MSB, _RPN_LSB, _RPN_MSB = 98, 99, 100, 101
_NULL = TOP_14  # The parameter number that selects nothing.
RPN_SELECTORS = (_RPN_LSB, _RPN_MSB)
_LAST_RPN = 6
_RPN_EDITS = {
    _DATA_MSB: "rpn_msb", _DATA_LSB: "rpn_lsb", _INCREMENT: "rpn_up", _DECREMENT: "rpn_down",
}  # fmt: skip


class ControlMove(NamedTuple):
    kind: str
    number: int
    value: int
    top: int = TOP_7


class Pair:
    """A 14-bit value. Holding each half briefly keeps a jump from sounding between the two.

    By the standard an MSB clears the LSB, and an LSB may come alone. Some gear sends the LSB
    first, and some never sends one.
    """

    def __init__(self, kind: str, number: int) -> None:
        self.due: float | None = None
        self._kind, self._number = kind, number
        self._msb: int | None = None
        self._lsb = 0
        self._waiting_msb = self._has_lsb = False
        self._lsb_first: bool | None = None
        self._lone_lsb: int | None = None  # Came just before the MSB that is waiting.

    def msb(self, value: int, now: float) -> list[ControlMove]:
        after_lsb = self.due is not None and not self._waiting_msb
        if after_lsb and self._lsb_first is not False:
            self._msb, self._lsb_first, self.due = value, True, None
            return self._moves()
        # Where MSBs have been leading, that LSB was a fine move of its own.
        moves = self._moves() if after_lsb else self.flush()
        self._lone_lsb = self._lsb if after_lsb else None
        self._msb, self._waiting_msb, self.due = value, True, now + PAIR_S
        return moves

    def lsb(self, value: int, now: float) -> list[ControlMove]:
        self._has_lsb = True
        if self.due is not None and self._waiting_msb:
            self._lsb, self._lsb_first, self.due = value, False, None
            return self._moves()
        moves = self.flush()
        self._lsb, self._waiting_msb, self.due = value, False, now + PAIR_S
        return moves

    def nudge(self, steps: int) -> list[ControlMove]:
        moves = self.flush()
        if self._msb is None:
            return moves
        value = (self._msb << 7 | self._lsb) + steps * (1 if self._has_lsb else 128)
        self._msb, self._lsb = divmod(min(max(value, 0), TOP_14), 128)
        return moves + self._moves()

    def flush(self) -> list[ControlMove]:
        """Gives up waiting for the other half."""
        if self.due is None:
            return []
        if self._waiting_msb and self._lone_lsb is not None:
            self._lsb, self._lsb_first = self._lone_lsb, True  # It was the first half after all.
        elif self._waiting_msb:
            self._lsb = 0
        self.due = None
        return self._moves()

    def _moves(self) -> list[ControlMove]:
        if self._msb is None:
            return []
        if not self._has_lsb:
            return [ControlMove(self._kind, self._number, self._msb)]
        return [ControlMove(self._kind, self._number, self._msb << 7 | self._lsb, TOP_14)]


class ChannelDecoder:
    """Controllers below 64 give a `cc` at once, and a `cc14` when their pair is complete."""

    def __init__(self) -> None:
        self.due: float | None = None  # When to call `expire`.
        self._pairs = [Pair("cc14", number) for number in range(32)]
        self._selected = self._registered = _NULL
        self._nrpns: dict[int, Pair] = {}
        self._waiting: set[Pair] = set()

    def control(self, number: int, value: int, now: float) -> list[ControlMove]:
        moves = self.expire(now)
        if number in (_NRPN_MSB, _NRPN_LSB):
            self._selected = _with_half(self._selected, value, is_msb=number == _NRPN_MSB)
            self._registered = _NULL
        elif number in RPN_SELECTORS:
            self._registered = _with_half(self._registered, value, is_msb=number == _RPN_MSB)
            self._selected = _NULL
        elif self._registered <= _LAST_RPN and number in _RPN_EDITS:
            return [*moves, ControlMove(_RPN_EDITS[number], self._registered, value)]
        elif self._selected != _NULL and number in (_DATA_MSB, _DATA_LSB):
            return moves + self._half(self._nrpn(), number, value, now)
        elif self._selected != _NULL and number in (_INCREMENT, _DECREMENT):
            return moves + self._nrpn().nudge(1 if number == _INCREMENT else -1)
        # Plain knobs use the selectors' numbers too, so those are passed on all the same.
        moves.append(ControlMove("cc", number, value))
        if number < 64:
            moves += self._half(self._pairs[number % 32], number, value, now)
        return moves

    def deselect(self) -> None:
        self._selected = self._registered = _NULL

    def expire(self, now: float) -> list[ControlMove]:
        if self.due is None or now < self.due:
            return []
        moves = [move for pair in self._waiting if (pair.due or 0) <= now for move in pair.flush()]
        self._waiting = {pair for pair in self._waiting if pair.due is not None}
        self.due = min((pair.due or 0 for pair in self._waiting), default=None)
        return moves

    def _nrpn(self) -> Pair:
        if self._selected not in self._nrpns:
            self._nrpns[self._selected] = Pair("nrpn", self._selected)
        return self._nrpns[self._selected]

    def _half(self, pair: Pair, number: int, value: int, now: float) -> list[ControlMove]:
        moves = pair.msb(value, now) if number < 32 else pair.lsb(value, now)
        if pair.due is not None:
            self._waiting.add(pair)
            self.due = self.due or pair.due
        return moves


def _with_half(number: int, half: int, *, is_msb: bool) -> int:
    return number & TOP_7 | half << 7 if is_msb else number & ~TOP_7 | half


def clicks(coding: str, value: int) -> int:
    """How far a relative encoder has turned."""
    if coding == "binary_offset":
        return value - 64
    if coding == "twos_complement":
        return value if value <= 64 else value - 128
    size = value if value <= 64 else value - 64
    return size if (value <= 64) == (coding == "signed_bit") else -size


def position_of(value: int, top: int, *, centred: bool) -> float:
    """0 to 1. If `centred`, 64 or 8192 is exactly one half."""
    middle = (top + 1) // 2
    if not centred:
        return value / top
    return value / (2 * middle) if value <= middle else 0.5 + (value - middle) / (2 * middle - 2)


def value_at(position: float, top: int, *, centred: bool) -> int:
    middle = (top + 1) // 2
    if not centred:
        return round(position * top)
    if position <= 0.5:
        return round(position * 2 * middle)
    return middle + round((position - 0.5) * (2 * middle - 2))


def messages_for(move: ControlMove, channel: int) -> list[bytes]:
    """What a controller would send for `move`. `channel` counts from 0."""
    (msb, lsb), control = divmod(move.value, 128), 0xB0 | channel
    if move.kind == "cc14":
        return [bytes([control, move.number, msb]), bytes([control, move.number + 32, lsb])]
    if move.kind == "nrpn":
        numbers = (_NRPN_MSB, _NRPN_LSB, _DATA_MSB, _DATA_LSB)
        values = (*divmod(move.number, 128), msb, lsb)
        return [bytes([control, *pair]) for pair in zip(numbers, values, strict=True)]
    if move.kind == "bend":
        return [bytes([0xE0 | channel, lsb, msb])]
    if move.kind in ("cc", "note"):
        return [bytes([control if move.kind == "cc" else 0x90 | channel, move.number, lsb])]
    return []
