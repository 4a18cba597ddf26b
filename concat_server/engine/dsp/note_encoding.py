"""How a player tells the engine of its notes: one word for each voice, so it is never torn."""

NOTE_VOICES = 16
PITCH_STEPS = 256  # To a semitone.
VELOCITY_AT, GATE_AT, STRIKE_AT, CHANNEL_AT, PRESSURE_AT, KEY_AT = 16, 31, 32, 43, 48, 55
PITCH_MASK, VELOCITY_MASK, STRIKE_MASK, CHANNEL_MASK, SEVEN_BITS = 0xFFFF, 0x7FFF, 0x7FF, 0x1F, 0x7F
MIDI_CHANNELS = 16
ALL_CHANNELS = (2 << MIDI_CHANNELS) - 1  # A bit for each, and for none.


def key_word(
    pitch: float, velocity: float, *, held: bool, strike: int, bend: float = 0, pressure: float = 0,
    channel: int = 0,
) -> int:  # fmt: skip
    """`pitch` is a MIDI note number, and `bend` is in semitones. A new `strike` is a new note.

    `velocity` and `pressure` are from 0 to 1. `channel` is from 1, or 0 for none.
    """
    word = round(min(max(pitch + bend, 0), 160) * PITCH_STEPS)
    word |= round(min(max(velocity, 0), 1) * VELOCITY_MASK) << VELOCITY_AT
    word |= round(min(max(pressure, 0), 1) * SEVEN_BITS) << PRESSURE_AT
    word |= min(max(round(pitch), 0), SEVEN_BITS) << KEY_AT
    return word | channel << CHANNEL_AT | held << GATE_AT | (strike & STRIKE_MASK) << STRIKE_AT
