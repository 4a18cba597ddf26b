"""Pitch in cents: a hundred times the MIDI note."""

A4_HZ, A4_CENTS = 440.0, 6900
PARTIALS_TOP_HZ = 4300.0  # Just over a piano's last note.
TOP_CENTS = 11_200  # Over any partial.
