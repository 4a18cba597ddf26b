"""Any sequence of messages ends as if each had been sent after the one before had finished."""

import tempfile
from pathlib import Path

from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from concat_server.config.knobs import Knobs, merged_turns
from concat_server.daemon.changes.kinds import Choose, Edit
from concat_server.engine.parameters import PARAMETERS
from tests.daemon.changes.rehearsal import PRESETS, Rehearsal

WINDOWS = (1024, 2048, 4096)
KNOBS = {
    "fit": (0.25, 0.75), "temperature": (3,), "grain_length": (100,), "grain_beats": (0, 2),
    "stay": (0.75,), "tempo": (60, 90), "mix": (0.25, 1), "search": ("guided", "paper"),
}  # fmt: skip


def lines(names, values):
    return st.sampled_from([f"{name} {value}" for name in names for value in values])


turns = st.sampled_from([(name, value) for name in KNOBS for value in KNOBS[name]])
messages = st.one_of(
    turns.map(lambda turn: "{} {}".format(*turn)),
    lines(["layer/hi", "layer/main", "layer/live/norm", "layer/*"], [0, 0.25]),
    lines(["window"], WINDOWS) | lines(["stereo"], ["mono", "linked"]),
    lines(["preset"], [*PRESETS, "mine", 2]),
    st.sampled_from(["preset/next", "preset/previous", "reload"]),
    st.sampled_from(["save", "save_as mine", "save_as slow overwrite"]),
    st.sampled_from(["take 5000", "take 6000", "sample_keep", "sample_clear"]),
)
texts = st.builds(
    "{}params: {{fit: {}, window: {}}}\n".format,
    st.sampled_from(["", "corpus: a.wav\n", "corpus: [b.wav, {path: c.wav, layer: hi}]\n"]),
    st.sampled_from([0.5, 0.7]),
    st.sampled_from(WINDOWS),
)
# The first preset has to have loaded.
loads = st.tuples(st.sampled_from(["a", "b", "c", "take"]), st.sampled_from(WINDOWS))
failures = st.sets(loads.filter(lambda load: load != ("a", 2048)), max_size=5)


class Twins(RuleBasedStateMachine):
    """Both get the same messages. One is left to finish after each; the other is not."""

    @initialize(failing=failures, set_list=st.sampled_from([(), ("first", "pair", "slow")]))
    def begin(self, failing, set_list):
        self.home = tempfile.TemporaryDirectory()
        self.patient, self.hurried = (
            Rehearsal(Path(self.home.name, name), failing, set_list) for name in "ab"
        )

    def teardown(self):
        if hasattr(self, "home"):
            with self.home:
                try:
                    self.compare()
                    # What is remembered but not heard would show in the next preset.
                    self.send(["preset looper", "sample_keep", "preset/next"])
                    self.compare()
                finally:
                    self.patient.close()
                    self.hurried.close()

    @rule(burst=st.lists(messages, min_size=1, max_size=5))
    def send(self, burst):
        self.hurried.send(*burst)
        for message in burst:
            self.patient.send(message)
            self.patient.settle()

    @rule(gain_db=st.integers(-9, 0))
    def a_knob_is_heard_at_once(self, gain_db):
        self.send([f"output_gain {gain_db}"])
        assert self.hurried.heard.output_gain == gain_db

    @rule(numbers=st.lists(st.integers(0, 5), min_size=1, max_size=8))
    def finish(self, numbers):
        for number in numbers:
            self.hurried.finish(number)

    def has_no_file_to_come_to(self):
        """An edit is no message: it cannot be placed after a reading or writing that is to come."""
        backlog = self.hurried.instrument._changes.backlog
        return not any(
            isinstance(c, Choose) or c.is_barrier or (isinstance(c, Edit) and not c.is_ready)
            for c in backlog
        )

    @precondition(has_no_file_to_come_to)
    @rule(text=texts)
    def edit(self, text):
        self.hurried.edit(text)
        self.patient.edit(text)
        self.patient.settle()

    @rule()
    def replace_the_audio_process(self):
        self.hurried.start(self.hurried.instrument.revive())

    def compare(self):
        self.hurried.settle()
        assert self.hurried.outcome() == self.patient.outcome()
        # A fader with no layer is refused in other words, once the layer has failed to come.
        errors = {error for error in self.hurried.errors if not error.startswith("no layer")}
        assert errors <= {*self.patient.errors}


TestTwins = Twins.TestCase
# Shrinking takes minutes here, and a failing run is printed step by step as it is.
TestTwins.settings = settings(max_examples=80, stateful_step_count=16, phases=[Phase.generate])


def test_a_preset_that_is_missing_is_refused_alike_behind_a_save():
    twins = Twins()
    twins.begin(failing={("a", 4096)}, set_list=())
    for step in (
        "fit 0.75", "mix 0.25, save, preset first, window 1024, preset mine", "", "",
        "layer/main 0, layer/* 0.25, preset slow", "",
        "sample_keep, layer/* 0, stereo linked, stereo linked, layer/hi 0", "", "", "",
        "layer/main 0, window 2048, take 5000, preset/next, stereo linked",
        "save_as slow overwrite, preset wide, preset first, layer/hi 0.25", "",
        "layer/* 0.25, layer/hi 0.25, preset looper, take 5000, save",
        "temperature 3, window 1024",
    ):  # fmt: skip
        if step:
            twins.send(step.split(", "))
        else:
            twins.replace_the_audio_process()
    twins.teardown()
    assert any(error.startswith("no preset 'mine'") for error in twins.hurried.errors)


@settings(max_examples=400)
@given(st.lists(turns, max_size=3), st.lists(turns, max_size=8))
def test_merged_turns_do_what_the_turns_do_one_by_one(before, moves):
    def one_by_one(knobs, changes):
        for change in changes:
            knobs = knobs.changed(change)
        return knobs

    before, moves = ([{n: PARAMETERS[n].parse(v)} for n, v in some] for some in (before, moves))
    merged = [{}]
    for move in moves:
        merged.append(move)
        while len(merged) > 1 and (both := merged_turns(*merged[-2:])) is not None:
            merged[-2:] = [both]
    start = one_by_one(Knobs(), before)
    assert one_by_one(start, merged) == one_by_one(start, moves)
    assert len(merged) <= 3
