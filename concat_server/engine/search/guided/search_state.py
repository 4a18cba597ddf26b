"""The numbers that the guided search's kernels share within a hop and carry to the next."""

import numpy as np

SEARCH_STATE = np.dtype(
    [
        # From the knobs, and the effort that there is time for.
        ("voices", np.int64),
        (
            "second_share",
            np.float64,
        ),  # Of the power, that is the second layer's. Pairs are by layer.
        ("leaves", np.int64, 2),  # Of the index, that each proposal draws from.
        ("iterations", np.int64),
        ("repeat_gap", np.int64),
        ("grain_hops", np.float64),
        ("wander", np.float64),  # The share of the target that is given over to chance.
        ("top_speed", np.float64),  # 1 where grains may not be repitched.
        ("variety", np.float64),
        ("attack", np.float64),
        ("gate_power", np.float64),
        ("shift_ratio", np.float64),  # `pitch_shift` and `grain_pitch`, as speeds.
        ("pitch_ratio", np.float64),
        ("pace", np.float64),  # The corpus windows that an untransposed grain passes in a hop.
        ("spread", np.float64),
        ("frozen", np.int64),
        ("at_once", np.int64),  # `latency=low`
        ("more_rounds", np.int64),  # With `quantise`, when one hop has to do all the changing.
        ("map_x", np.float64),  # In cells.
        ("map_y", np.float64),
        ("map_radius", np.float64, 2),
        ("map_pull", np.float64),
        ("map_cost", np.float64),  # Of a grain that lies well outside.
        ("scouted", np.int64, 2),  # Grains that each proposal takes from those that a scout found,
        ("near", np.float64, 2),  # and the share of those that lie in the map's circle.
        # From the input. All but the periods and the purity run from 0 to 1.
        ("heard_period_s", np.float64),  # The last that was clear.
        ("period_s", np.float64),  # Of the target, which `pitch_shift` moves.
        ("tone", np.float64),  # How clearly it is pitched,
        ("steadiness", np.float64),  # and on the same note as in the last hop,
        ("stillness", np.float64),  # and so clearly that its periods are not to be followed,
        ("calm", np.float64),  # and so exactly that nothing is.
        ("clarity", np.float64),  # How much being in tune counts.
        ("purity", np.float64),  # What a grain's disagreement with that pitch is multiplied by.
        # Kept by the search.
        ("hops", np.int64),
        ("toll", np.float64),  # The cost of replacing every grain, in units of misfit.
        ("debt", np.float64),  # How many times that has been done beyond what was due.
        ("usual_level", np.float64),
        ("usual_mass", np.float64),  # The sum of the input's spectrum.
        ("last_speed", np.float64, 2),  # At which grains were proposed.
        ("scouted_at", np.int64, 2),  # The hop after the one in which the scout last went out.
        ("calm_hops", np.int64),
        ("least_roughness", np.float64),  # Of any voice, since the input's note began.
        ("loudness", np.float64),  # The voices' RMS over the input's.
        ("lift", np.float64),  # The power by which the sounding grains' sources are turned up.
    ],
    align=True,
)
