from dataclasses import dataclass, replace
from functools import cached_property

import pytest

from concat_server.frozen import altered


@dataclass(frozen=True)
class Pair:
    one: int
    other: int = 2

    @cached_property
    def total(self):
        return self.one + self.other


def test_a_copy_is_as_replace_makes_it_and_holds_nothing_stale():
    pair = Pair(1)
    assert pair.total == 3
    copy = altered(pair, one=5)
    assert (copy, hash(copy), copy.total) == (replace(pair, one=5), hash(Pair(5)), 7)
    assert pair == Pair(1)
    with pytest.raises(TypeError, match="no field 'two'"):
        altered(pair, two=1)
