"""What the writer of an audition and its player agree on. It needs no Numba."""

FADE_FRAMES = 256  # When it is cut off, or runs dry. A sound is followed by this much silence.
WRITTEN, START, SERIAL, READ = range(4)  # The writer sets all but the last, in this order.
