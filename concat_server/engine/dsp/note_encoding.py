"""How a player tells the note synth what to sound: one word for each voice, so it is never torn."""

NOTE_VOICES = 16
PITCH_STEPS = 256  # To a semitone.
VELOCITY_AT, GATE_AT, STRIKE_AT = 16, 31, 32
PITCH_MASK, VELOCITY_MASK = 0xFFFF, 0x7FFF


def key_word(pitch: float, velocity: float, *, held: bool, strike: int) -> int:
    """`pitch` is a MIDI note number and `velocity` 0 to 1. A new `strike` restarts the envelope."""
    word = round(min(max(pitch, 0), 160) * PITCH_STEPS)
    word |= round(min(max(velocity, 0), 1) * VELOCITY_MASK) << VELOCITY_AT
    return word | held << GATE_AT | strike % 2**30 << STRIKE_AT
