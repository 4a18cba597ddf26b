"""`teach` on a running server, whose input is a loop of one syllable."""

import pytest
import soundfile

from concat_server import Concatenator
from tests.support.daemon import Daemon
from tests.support.mouth import lay_out, syllable
from tests.support.signals import RATE, laid, peak_hz, write
from tests.support.waiting import until


def serving(folder):
    loop = write(
        folder / "in.wav", laid(1, *((n / 4 + 0.1, syllable("kick", n)) for n in range(4)))
    )
    return Daemon("--backend", "file", "--loop", loop, "--presets", folder, "--preset", "bare")


@pytest.fixture
def folder(tmp_path):
    lay_out(tmp_path)
    (tmp_path / "bare.yaml").write_text("corpus: kit  # Mine.\n")
    (tmp_path / "wet.yaml").write_text("params: {spread: 1}\n")
    return tmp_path


def counts(daemon):
    daemon.send("answers")
    answers = daemon.receive_all("answers")
    return dict(zip(answers[1::3], answers[2::3], strict=True))


def teach(daemon, pattern):
    """Gives how many examples it came to."""
    daemon.send("teach", pattern, 1)
    until(lambda: counts(daemon).get(pattern, 0) >= 3, "three examples")
    daemon.send("teach", pattern, 0)
    ended = daemon.ask("status/hits")
    daemon.send("one_shot", 1)
    until(lambda: daemon.ask("status/hits") > ended + 2, "the last example to be in")
    return counts(daemon)[pattern]


def test_hits_are_taught_dropped_undone_and_saved(folder):
    with serving(folder) as daemon:
        count = teach(daemon, "hat*")
        assert (daemon.ask("status/answer"), daemon.ask("status/teaching")) == ("hat*", "")
        until(
            lambda: daemon.send("meter/grains") or "hat.wav" in daemon.receive_all("meter/grains")
        )
        daemon.send("teach_drop", "hat*", -1)
        until(lambda: counts(daemon) == {"hat*": count - 1})
        daemon.send("teach_drop", "HAT*")
        until(lambda: not counts(daemon) and daemon.ask("status/answer") == "")
        assert daemon.ask("status/undo") == "dropping of the answer for hat*"
        for expected in (count - 1, count):
            daemon.send("undo")
            until(lambda: counts(daemon) == {"hat*": expected})  # noqa: B023
        daemon.send("save")
        until(lambda: not daemon.ask("status/unsaved"), "the save")
        daemon.send("preset", "wet")
        until(lambda: daemon.ask("preset") == "wet")
        assert counts(daemon) == {"hat*": count} and not daemon.ask("status/unsaved")
        daemon.send("save_as", "both")
        until(lambda: daemon.ask("preset") == "both")
        daemon.send("preset", "taught")
        until(lambda: counts(daemon) == {"kick*": 3, "snare": 3, "hat.wav": 3})
        daemon.send("save")
        daemon.receive("done")
    assert "# Mine." in (folder / "bare.yaml").read_text()
    assert "# Boom." in (folder / "taught.yaml").read_text()
    examples = [*(folder / "examples").iterdir()]
    assert len(examples) == count and all(soundfile.info(x).duration < 0.3 for x in examples)
    moved = folder.rename(folder.with_name("moved elsewhere"))
    for name in ("bare", "both"):
        instrument = Concatenator(preset=moved / f"{name}.yaml", rate=RATE, one_shot=1)
        heard = instrument.process(laid(0.6, (0.1, syllable("kick", 77))))
        assert peak_hz(heard.sum(axis=1)) == pytest.approx(900, abs=10)


def test_slips_are_named_and_unsaved_examples_outlast_an_edit_and_a_rebuild(folder):
    with serving(folder) as daemon:
        for words, cause in (
            (["teach", "gong*", 1], "no file in this corpus matches 'gong*'"),
            (["teach", 1], "teach takes a file's name"),
            (["teach", "hat", "maybe"], "1 to start or 0 to stop"),
            (["teach_drop", "hat"], "there is no answer 'hat'"),
        ):
            daemon.send(*words)
            assert cause in daemon.receive("error")
        count = teach(daemon, "snare")
        daemon.send("teach_drop", "snare", 50)
        assert "has no example 50" in daemon.receive("error")
        daemon.send("latency", "low")
        until(lambda: daemon.ask("latency") == "low")
        daemon.send("subscribe")
        (folder / "bare.yaml").write_text("corpus: kit\nanswers: {play: hat, examples: gone.wav}\n")
        daemon.send("reload")
        assert "answer 'hat': cannot read" in daemon.receive("error")
        daemon.send("unsubscribe")
        until(lambda: counts(daemon) == {"hat": 0, "snare": count})
        assert daemon.ask("status/unsaved")
        until(lambda: daemon.ask("status/answer") == "snare")
