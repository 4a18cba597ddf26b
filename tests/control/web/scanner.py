"""A phone's camera, pointed at a dark terminal."""

import re

import numpy as np
import zxingcpp


def scan(text):
    lines = re.sub(r"\x1b\[[\d;]*m", "", text).splitlines()
    lines = [line for line in lines if re.fullmatch("[█▀▄# ]+", line)]
    halves = [[c in lit for c in line] for line in lines for lit in ("█▀#", "█▄#")]
    screen = np.kron(np.pad(halves, 4), np.full((4, 4), 255)).astype(np.uint8)
    return zxingcpp.read_barcode(screen, try_invert=False).text
