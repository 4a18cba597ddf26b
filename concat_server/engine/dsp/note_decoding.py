"""What kernels read out of a note's word."""

from concat_server.engine.dsp.note_encoding import (
    CHANNEL_AT,
    CHANNEL_MASK,
    GATE_AT,
    KEY_AT,
    PITCH_MASK,
    PITCH_STEPS,
    PRESSURE_AT,
    SEVEN_BITS,
    STRIKE_AT,
    STRIKE_MASK,
    VELOCITY_AT,
    VELOCITY_MASK,
)
from concat_server.engine.kernels.jit import inline


@inline
def key_in(word: int) -> int:
    return word >> KEY_AT & SEVEN_BITS


@inline
def pressure_in(word: int) -> float:
    return (word >> PRESSURE_AT & SEVEN_BITS) / SEVEN_BITS


@inline
def pitch_in(word: int) -> float:
    """With its bend."""
    return (word & PITCH_MASK) / PITCH_STEPS


@inline
def velocity_in(word: int) -> float:
    return (word >> VELOCITY_AT & VELOCITY_MASK) / VELOCITY_MASK


@inline
def is_held(word: int) -> bool:
    return bool(word >> GATE_AT & 1)


@inline
def strike_in(word: int) -> int:
    return word >> STRIKE_AT & STRIKE_MASK


@inline
def channel_in(word: int) -> int:
    return word >> CHANNEL_AT & CHANNEL_MASK


@inline
def released(word: int) -> int:
    return word & ~(1 << GATE_AT)
