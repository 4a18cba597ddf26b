"""Overload, bypass, panic and wild input, on the real engine."""

import socket
from dataclasses import replace

import numpy as np
import pytest

from concat_server.audio.engine_driver import EngineDriver, take_turn
from concat_server.audio.headroom import headroom_ms
from concat_server.audio.load_governor import LEAST_EFFORT, LoadGovernor, must_coast, note_work
from concat_server.audio.ring_buffers import exchange
from concat_server.audio.shared_state import SharedState
from concat_server.audio.upkeep import Upkeep
from concat_server.corpus.audio_files import as_stereo
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from tests.support.signals import RATE, click_db, corpus_of, peak_hz, rms, tone
from tests.support.simulated_card import set_clock

LAG_S, HOP_S = 0.016, 0.021


def govern(governor, full_cost_s, seconds):
    """How long each hop took, on a machine where all the particles take `full_cost_s`."""
    costs_s = []
    for _ in range(round(seconds / HOP_S)):
        costs_s.append(full_cost_s * governor.effort)
        note_work(governor, costs_s[-1], HOP_S, LAG_S, HOP_S)
    return costs_s


def test_it_sheds_before_a_deadline_is_missed_and_restores_after():
    governor = LoadGovernor()
    govern(governor, 0.003, 1)
    assert governor.effort == 1
    costs_s = [s for step in range(26) for s in govern(governor, 0.004 * 1.1**step, 0.2)]
    assert max(costs_s) < LAG_S
    assert LEAST_EFFORT < governor.effort < 0.25
    govern(governor, 0.003, 5)
    assert governor.effort == 1


def test_a_machine_that_keeps_up_coasts_only_when_late():
    governor = LoadGovernor()
    govern(governor, 0.14, 1)
    assert governor.effort == LEAST_EFFORT
    assert not must_coast(governor, 0.002, LAG_S)
    assert must_coast(governor, 0.008, LAG_S)


def overload(least_load, headroom_s):
    """The load, the worst lateness and the share of hops searched, once the effort has settled."""
    governor, late_s, hops = LoadGovernor(), 0.0, []
    for _ in range(1000):
        searches = not must_coast(governor, late_s, headroom_s)
        busy_s = HOP_S * least_load * (1 + governor.effort - LEAST_EFFORT if searches else 0.5)
        note_work(governor, busy_s, HOP_S, headroom_s, HOP_S)
        hops.append((busy_s / HOP_S, late_s + busy_s, searches))
        late_s = max(late_s + busy_s - HOP_S, 0)
    loads, lates_s, searched = np.array(hops[100:]).T
    return loads.mean(), lates_s.max(), searched.mean()


@pytest.mark.parametrize("least_load", [0.9, 1.1, 1.3])
@pytest.mark.parametrize("headroom_s", [0.05, 0.2])
def test_a_machine_that_is_too_slow_keeps_its_headroom_and_some_idle_time(least_load, headroom_s):
    load, worst_late_s, searched = overload(least_load, headroom_s)
    assert load < 0.8
    assert worst_late_s < 1.5 * HOP_S
    assert searched > 0.1


def test_a_machine_that_only_just_keeps_up_searches_every_hop():
    assert overload(0.7, 0.05)[2] == 1


def test_blocks_that_each_fit_but_together_fill_the_core_shed_particles():
    governor, block_s = LoadGovernor(), HOP_S / 2
    for _ in range(200):
        costs_s = 0.55 * HOP_S * governor.effort, 0.4 * HOP_S
        for cost_s in costs_s:
            note_work(governor, cost_s, block_s, 0.1, HOP_S)
    assert 0.5 < sum(costs_s) / HOP_S < 0.8


def test_one_stall_costs_half_the_particles_and_no_later_search():
    govern(governor := LoadGovernor(), 0.003, 1)
    note_work(governor, 0.5, HOP_S, LAG_S, HOP_S)
    govern(governor, 0.003, 0.1)
    assert (governor.effort, must_coast(governor, 0.0, LAG_S)) == (0.5, False)


def engine_on(path, **knobs):
    settings = Settings().changed(knobs)
    return Engine(corpus_of(path, settings), settings)


def play(engine, sound, **knobs):
    engine.deck.settings = replace(engine.deck.settings, **knobs)
    out = np.empty_like(block := as_stereo(sound[:, None]))
    engine.process(block, out)
    return out[:, 0]


def test_a_late_engine_continues_the_grains_and_says_so(scale_file):
    """The clock is simulated, and the thread's turns are taken by hand."""
    shared, sound, engine = SharedState(), as_stereo(tone(440, 3)[:, None]), engine_on(scale_file)
    out = np.zeros_like(sound)
    with socket.socket() as bell:
        driver = EngineDriver(engine, shared, bell, headroom_ms=100)
        for number, start in enumerate(range(0, len(sound) - 256, 256)):
            set_clock(driver.clock, start / RATE)
            exchange(shared, sound[start : start + 256], out[start : start + 256])
            while not (number > 200 and number % 18) and take_turn(driver):
                pass
            if number == 200:
                assert engine.coasted == 0
    Upkeep(driver).make_round()
    assert (shared.coasted > 0, shared.dropouts) == (True, 0)
    assert min(map(rms, np.array_split(out[RATE : 2 * RATE + RATE // 2, 0], 30))) > 0.03


def test_bypass_is_the_input_itself_and_panic_is_silence(scale_file):
    engine, sound = engine_on(scale_file, input_gain=-9.0, output_gain=-5.0), tone(300, 3)
    parts = np.split(sound, 6)
    turns = [{}, {"bypass": 1}, {}, {"panic": 1}, {}, {"panic": 0, "bypass": 0}]
    outs = [play(engine, part, **knobs) for part, knobs in zip(parts, turns, strict=True)]
    assert outs[2][engine.latency :] == pytest.approx(parts[2][: -engine.latency], abs=1e-5)
    assert not outs[4].any()
    assert rms(outs[5]) > 0.01
    assert click_db(np.concatenate(outs)) < -50


@pytest.mark.parametrize("search", PARAMETERS["search"].choices)
def test_wild_input_neither_gets_out_nor_poisons_the_search(scale_file, search):
    engine, wild = engine_on(scale_file, search=search, mix=0.5), tone(440, 0.5)
    wild[::7] = np.resize([np.nan, np.inf, -np.inf, 3e38, -1e20, 15.9], len(wild[::7]))
    assert np.abs(play(engine, wild)).max() < 1
    assert peak_hz(play(engine, tone(659, 2), mix=1.0)[RATE:]) == pytest.approx(659, rel=0.02)


@pytest.mark.parametrize(("cost_s", "searches"), [(0.002, True), (0.006, False)])
def test_a_deck_that_is_leaving_searches_only_if_there_is_time(scale_file, cost_s, searches):
    govern(governor := LoadGovernor(), cost_s, 1)
    engine, parts = engine_on(scale_file), np.split(tone(440, 1), 2)
    before, leaving = play(engine, parts[0]), engine.deck
    engine.is_pressed = governor.is_pressed
    engine.cue(engine.build(leaving.layers[0].corpus, leaving.settings))
    after = play(engine, parts[1])
    assert leaving.sections[0].timing.is_coasting != searches
    assert not (engine.deck.sections[0].timing.is_coasting or engine.coasted)
    assert min(map(rms, np.array_split(after[: RATE // 3], 12))) > 0.5 * rms(before[-4000:])


def test_only_a_slow_machine_gets_more_headroom():
    assert [headroom_ms("normal", ms) for ms in (0.3, 3.9, 4.1, 9, 500)] == [16, 16, 32, 48, 100]
    assert [headroom_ms("low", ms) for ms in (0.3, 2)] == [5, 10]
