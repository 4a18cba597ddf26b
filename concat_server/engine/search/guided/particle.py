"""A guided particle: a set of grains, with their shares of the target."""

from typing import Annotated

from concat_server.engine.kernels.structs import Floats, SmallInts, Struct
from concat_server.engine.parameters import MAX_VOICES


class Particle(Struct):
    cost: float
    misfit: float
    members: Annotated[SmallInts, MAX_VOICES]  # Entries of the candidates.
    shares: Annotated[Floats, MAX_VOICES]  # Of the target's sum.
