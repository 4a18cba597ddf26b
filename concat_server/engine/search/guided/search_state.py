"""The numbers that the guided search's kernels share within a hop and carry to the next."""

import numpy as np

SEARCH_STATE = np.dtype(
    [
        # From the knobs.
        ("voices", np.int64),
        ("iterations", np.int64),
        ("repeat_gap", np.int64),
        ("grain_hops", np.float64),
        ("wander", np.float64),  # The share of the target that is given over to chance.
        ("top_speed", np.float64),  # 1 where grains may not be repitched.
        ("variety", np.float64),
        ("attack", np.float64),
        ("gate_power", np.float64),
        ("frozen", np.int64),
        # From the input.
        ("period_s", np.float64),
        ("tone", np.float64),  # How clearly it is pitched, 0 to 1.
        ("clarity", np.float64),  # How much being in tune counts, 0 to 1.
        ("purity", np.float64),  # What a grain's disagreement with that pitch is multiplied by.
        # Kept by the search.
        ("hops", np.int64),
        ("toll", np.float64),  # The cost of replacing every grain, in units of misfit.
        ("debt", np.float64),  # How many times that has been done beyond what was due.
        ("usual_level", np.float64),
        ("lift", np.float64),  # The power by which the sounding grains' sources are turned up.
    ],
    align=True,
)
