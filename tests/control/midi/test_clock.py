"""Which MIDI clock is followed, and what is made of its pulses."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.control.midi.beat_clock import BeatClock

START, CONTINUE, STOP = b"\xfa", b"\xfb", b"\xfc"


def pulses(bpm, from_s, to_s, port="a", *, jitter_s=0.0, lump_s=0.0):
    dice, step_s = random.Random(1), 2.5 / bpm
    times = (from_s + n * step_s for n in range(round((to_s - from_s) / step_s)))
    times = (t - t % lump_s if lump_s else t + dice.uniform(0, jitter_s) for t in times)
    return [(time_s, port, b"\xf8") for time_s in times]


class Listener:
    def __init__(self, *events):
        self.said, self.tempos = [], []
        self.clock = BeatClock(self.said.append)
        for time_s, port, message in sorted(events, key=lambda event: event[0]):
            if heard := self.clock.receive(port, message, time_s, [60, *self.tempos][-1]):
                self.tempos.append(heard)


@pytest.mark.parametrize("again", [START, CONTINUE, None])
@pytest.mark.parametrize("rest_s", [0.1, 0.3, 0.45, 2])
def test_a_rest_does_not_change_the_tempo(again, rest_s):
    transport = [(2, "a", STOP), (1.999 + rest_s, "a", again)] if again else []
    heard = Listener(*pulses(120, 0, 2), *transport, *pulses(120, 2 + rest_s, 5 + rest_s))
    assert heard.tempos == [120] and not heard.said


def test_the_beat_is_right_from_the_first_pulse_after_a_start():
    heard = Listener(
        *pulses(120, 0, 2), (2, "a", STOP), (2.299, "a", START), *pulses(120, 2.3, 2.32)
    )
    assert heard.clock.lead(2.31) == pytest.approx((0.02, 120))


@pytest.mark.parametrize("first", [[(0.5, "a", STOP)], []], ids=["stopped", "untold"])
def test_the_port_that_plays_wins_over_one_that_only_sends_clock(first):
    heard = Listener(*pulses(120, 0, 4), *first, (1, "b", START), *pulses(90, 1.001, 4, "b"))
    assert heard.tempos == [120, 90] and not heard.said
    assert heard.clock.lead(3.001) == pytest.approx((3, 90))


def test_when_that_one_stops_the_other_takes_over():
    starts = [(0, "a", START), (0.1, "b", START), (2, "a", STOP)]
    heard = Listener(*starts, *pulses(120, 0.001, 4), *pulses(90, 0.101, 4, "b"))
    assert heard.tempos == [120, 90]
    (said,) = heard.said
    assert "a and b both send MIDI clock; a is followed" in said and "clock: {port: NAME}" in said


def test_one_clock_that_comes_by_two_ports_is_no_clash():
    heard = Listener(*pulses(120, 0, 4), *pulses(120, 0.003, 4, "b"))
    assert heard.tempos == [120] and not heard.said


@pytest.mark.parametrize("joins_s", [0.004, 2.007])
@pytest.mark.parametrize("other", [90, 120, 128, 60, 174])
def test_two_clocks_on_one_port_are_reported_and_never_added_up(other, joins_s):
    heard = Listener(*pulses(120, 0, 6, jitter_s=0.0005), *pulses(other, joins_s, 6))
    assert all(abs(tempo - 120) < 2 for tempo in heard.tempos), heard.tempos
    (said,) = heard.said
    assert "cannot be told apart" in said and heard.clock.lead(6) is None


def test_once_one_of_them_is_unplugged_the_other_is_followed():
    heard = Listener(*pulses(120, 0, 3), *pulses(90, 0.004, 7))
    assert heard.tempos == [90] and heard.clock.lead(7)


@given(st.floats(40, 200), st.sampled_from([64, 256, 512, 1024]), st.booleans())
def test_one_uneven_clock_is_followed_and_not_taken_for_two(bpm, block, is_lumped):
    unevenness = {"lump_s" if is_lumped else "jitter_s": block / 48_000}
    heard = Listener(*pulses(bpm, 0, 600 / bpm, **unevenness))
    assert not heard.said and [60, *heard.tempos][-1] == pytest.approx(bpm, rel=0.015)


def test_a_new_tempo_is_followed_after_a_beat():
    heard = Listener(*pulses(120, 0, 3), *pulses(140, 3, 3.5))
    assert heard.tempos[-1] == pytest.approx(140, abs=0.5)
