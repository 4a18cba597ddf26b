"""When the watchdog is fed and the state is written, on an instrument that is only a script."""

import asyncio
from types import SimpleNamespace

import pytest

from concat_server.config.knobs import Knobs
from concat_server.config.presets.preset import Preset
from concat_server.daemon.service import duties
from concat_server.daemon.service.saved_state import read_state, state_file
from concat_server.engine.parameters import PARAMETERS


class HurriedLoop(asyncio.SelectorEventLoop):
    """Its clock leaps a quarter of a second at every turn."""

    now = 0.0

    def time(self):
        return self.now

    def tick(self):
        self.now += 0.25
        self.call_soon(self.tick)

    def run_in_executor(self, _executor, function, *args):
        (done := self.create_future()).set_result(function(*args))
        return done


def attended(instrument, scene, *, restore=False):
    async def main():
        asyncio.get_running_loop().tick()
        rig = SimpleNamespace(service=SimpleNamespace(name="scripted", restore=restore))
        async with duties.attend(instrument, rig):
            await scene()

    with asyncio.Runner(loop_factory=HurriedLoop) as runner:
        runner.run(main())


def scripted(state="running", frames=256):
    def status():
        instrument.frames_rendered += frames
        return {"state": state, "cause": "", "dropouts": 0, "xruns": 0}

    instrument = SimpleNamespace(
        status=status, frames_rendered=0, listeners=[],
        preset=Preset("one"), parameters=PARAMETERS, knobs=Knobs(), mutes=Knobs().mutes,
    )  # fmt: skip
    return instrument


@pytest.mark.parametrize(
    ("state", "advances", "fed"),
    [("running", True, True), ("running", False, False), ("waiting", False, True),
     ("stalled", True, False), ("failing", False, False)],
)  # fmt: skip
def test_the_watchdog_is_fed_only_in_health(monkeypatch, state, advances, fed):
    said = []
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    monkeypatch.setattr(duties, "notify", lambda **fields: said.append(fields))
    instrument = scripted(state, 256 * advances)
    attended(instrument, lambda: asyncio.sleep(30))
    assert ({"WATCHDOG": 1} in said) == fed


def test_the_state_is_written_rarely(monkeypatch):
    instrument, written, write = scripted(), [], duties.write_state
    monkeypatch.setattr(duties, "write_state", lambda *args: written.append(write(*args)))

    async def play(seconds, every_s):
        before = len(written)
        for step in range(seconds // every_s):
            instrument.knobs = instrument.knobs.changed({"fit": step / 1000})
            await asyncio.sleep(every_s)
        return len(written) - before

    async def scene():
        await asyncio.sleep(600)
        assert len(written) == 1
        assert 10 <= await play(600, every_s=10) <= 21
        assert 1 <= await play(600, every_s=1) <= 4
        await asyncio.sleep(40)
        assert read_state(state_file("scripted")).knobs["fit"] == 0.599
        instrument.knobs = instrument.knobs.changed({"fit": 1.0})

    attended(instrument, scene, restore=True)
    assert read_state(state_file("scripted")).knobs["fit"] == 1


def test_a_duty_that_fails_says_so_at_once(caplog):
    del (instrument := scripted()).listeners

    async def scene():
        await asyncio.sleep(1)
        assert "no longer saving the state: AttributeError" in caplog.text

    attended(instrument, scene, restore=True)
