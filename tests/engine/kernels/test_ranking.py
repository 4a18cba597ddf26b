import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from concat_server.engine.kernels.ranking import rank


@given(st.lists(st.integers(-20, 2000), max_size=256), st.integers(1, 12))
def test_it_is_the_head_of_a_stable_sort_of_what_is_above_zero(numbers, wanted):
    values, best = np.full(256, np.nan, np.float32), np.zeros(wanted, np.int32)
    values[: len(numbers)] = np.array(numbers) / 7
    rank(values, len(numbers), best)
    order = sorted((at for at, n in enumerate(numbers) if n > 0), key=lambda at: -numbers[at])
    assert best.tolist() == [*order, *[-1] * wanted][:wanted]
