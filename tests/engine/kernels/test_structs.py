"""Python and kernels see the same memory in the same way."""

import weakref
from typing import Annotated

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.engine.kernels.handover import Handover
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Ints, Struct


class Row(Struct):
    is_set: bool
    weight: np.float32
    pair: Annotated[Ints, 2]


class Holder(Struct):
    count: int
    rows: Annotated[np.ndarray, Row, 1]
    choices: list[Row]
    chosen: Row


@kernel
def choose_heaviest(holder: Holder) -> bool:
    for row in holder.choices:
        if not holder.chosen or row.weight > holder.chosen.weight:
            holder.chosen = row
    holder.rows[holder.count] = holder.chosen
    holder.count += 1
    return holder.chosen.is_set


@kernel
def shuffle(grid: Floats2D, start: int, stop: int) -> int:
    grid[0, start:stop] = 7
    grid[1, start:stop] = grid[2]
    return len(grid[0, start:stop])


@kernel
def first_of(values: Floats, place: int) -> float:
    return values[place]


@kernel
def misplace(values: Floats) -> float:
    return first_of(values, 0.5)


def test_fields_links_lists_and_tables():
    heavy = Row(is_set=True, weight=2.5, pair=(3, -(2**40)))
    holder = Holder(count=1, rows=np.zeros(3, Row.dtype), choices=[Row(weight=1), heavy, Row()])
    assert holder.chosen is None and choose_heaviest(holder) is True
    assert holder.chosen is heavy and holder.count == 2
    assert holder.rows["weight"].tolist() == [0, 2.5, 0]
    assert holder.rows["pair"][1].tolist() == [3, -(2**40)]


@given(st.integers(0, 12), st.integers(0, 12))
def test_slices_are_numpy_s(start, stop):
    ours = np.arange(27, dtype=np.float32).reshape(3, 9)
    theirs = ours.copy()
    theirs[0, start:stop] = 7
    theirs[1, start:stop] = theirs[2, : (length := len(theirs[0, start:stop]))]
    assert shuffle(ours, start, stop) == length and np.array_equal(ours, theirs)


@pytest.mark.parametrize("array", [np.zeros(4), np.zeros((2, 2), "f4"), np.zeros(8, "f4")[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(array):
    with pytest.raises(TypeError, match="type, dimensions and contiguity"):
        first_of(array, 0)


def test_a_fraction_is_not_silently_cut_to_a_whole_number():
    with pytest.raises(numba.TypingError):
        misplace.load()


def test_a_handover_keeps_what_may_be_in_use_and_no_more():
    handover, user, offers = Handover(), Holder(), [Row() for _ in range(4)]
    alive = [*map(weakref.ref, offers)]
    for row in offers:
        handover.offer(row)
    user._row["chosen"], handover.taken = offers[0].address, offers[2].address  # As a kernel would.
    del offers, row
    handover.free(user, "chosen")
    assert [bool(row()) for row in alive] == [True, False, True, True]
