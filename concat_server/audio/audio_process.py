"""The audio process's main thread: opens the device, and builds decks."""

import gc
import secrets
import socket
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from concat_server.audio.backends.device import AbsentError, Device, DeviceInfo, Wiring
from concat_server.audio.backends.selection import compile_callbacks, open_device
from concat_server.audio.engine_driver import EngineDriver, run_ahead
from concat_server.audio.headroom import measured_headrooms_ms
from concat_server.audio.memory_lock import lock_memory
from concat_server.audio.messages import (
    Drop,
    Load,
    Mute,
    Open,
    Play,
    Request,
    Rewired,
    Start,
    Stopped,
    Tally,
    Teach,
)
from concat_server.audio.play_tally import PlayTally
from concat_server.audio.precompiler import Precompiler
from concat_server.audio.shared_state import SharedState, remembered_s
from concat_server.audio.upkeep import Upkeep
from concat_server.config.presets.answers import Taught
from concat_server.config.presets.lessons import teach
from concat_server.corpus.audio_files import Loop, read_audio
from concat_server.corpus.manifest import open_in_steps
from concat_server.engine.audition import Audition
from concat_server.engine.audition_ring import SERIAL
from concat_server.engine.corpus.corpus import Corpus, Source
from concat_server.engine.deck import Deck
from concat_server.engine.engine import Engine
from concat_server.engine.send import Send
from concat_server.errors import ConcatError
from concat_server.system import scratch_folder
from concat_server.system.clock import clock_s
from concat_server.system.priority import raise_callback_thread

_FADE_OUT_S = 0.06
_LOOK_S = 0.1
_FIRST_CALL_S = 0.5


class AudioProcess:
    def __init__(self, shared: SharedState, bell: socket.socket) -> None:
        self._shared, self._bell = shared, bell
        self._device: Device | None = None
        self._wiring: Wiring | None = None  # As last told.
        self._has_waited = False
        self._engine: Engine | None = None
        self._deck: Deck | None = None  # The last that was built.
        self._driver: EngineDriver | None = None
        self._upkeep: Upkeep | None = None
        self._loading: dict[Path, Iterator[Corpus | None]] = {}
        self._loaded: dict[Path, Corpus] = {}
        self._precompiler, self._tally = Precompiler(), PlayTally()
        self._headrooms_ms: Mapping[str, float] = {}

    def serve(self, requests: Connection) -> None:
        """Runs until the control process hangs up or sends None, or the sound stops."""
        try:
            due_s = 0.0
            while True:
                if clock_s() >= due_s:
                    due_s = clock_s() + _LOOK_S
                    if stopped := self._look(requests):
                        break
                if requests.poll(max(due_s - clock_s(), 0)):
                    if (request := requests.recv()) is None:
                        raise EOFError
                    requests.send(self._answer(request))
                    due_s = 0.0 if isinstance(request, Start) else due_s
            requests.send(stopped)
        except (EOFError, OSError):
            self._fade_out()
        finally:
            self._precompiler.stop()
            if self._device:
                self._device.close()
            if self._driver and self._upkeep:
                self._driver.stop()
                self._upkeep.stop()

    def _answer(self, request: Request) -> object:
        try:
            match request:
                case Open():
                    return self._open(request)
                case Load(manifest):
                    return self._load(manifest)
                case Drop(manifests):
                    for manifest in manifests:
                        self._loading.pop(manifest, None)
                        self._loaded.pop(manifest, None)
                    return None
                case Play():
                    return self._play(request)
                case Teach(answers, generation):
                    deck = self._deck
                    return teach(deck, answers) if deck and deck.generation == generation else None
                case Mute(muted, generation):
                    if self._deck and self._deck.generation == generation:
                        self._deck.mute(np.frombuffer(muted, bool))
                    return None
                case Tally():
                    return self._tally.seconds()
                case Start():
                    return self._start()
        except ConcatError as error:
            return type(error)(str(error))
        except MemoryError:
            return ConcatError("there is not enough memory for this corpus")
        except Exception as error:  # Such as a library's, when its server goes in mid-call.
            return ConcatError(f"the audio process failed: {error!r}")

    def _open(self, request: Open) -> DeviceInfo:
        rig = self._rig = request.rig
        sound = read_audio(rig.loop) if rig.loop else None
        try:
            self._device = open_device(
                rig, self._shared, request.name, request.before, request.excerpt_s
            )
        except AbsentError:
            if request.waits and self._engine and not self._has_waited:
                self._has_waited = True
                compile_callbacks(request.before.backend if request.before else rig.backend)
            raise
        info = self._device.info
        self._loop = Loop(*sound, info.rate).sound if sound else None
        return replace(info, input=f"{rig.loop.name}, looped") if rig.loop else info

    def _load(self, manifest: Path) -> bool:
        if manifest not in self._loaded:
            steps = self._loading.pop(manifest, None) or open_in_steps(manifest)
            if corpus := next(steps):
                self._loaded[manifest] = corpus
            else:
                self._loading[manifest] = steps
        return manifest in self._loaded

    def _play(self, request: Play) -> Taught:
        for manifest in request.manifests:
            # It may have been an earlier process that loaded it.
            while isinstance(manifest, Path) and not self._load(manifest):
                pass
        corpus: list[Source] = [
            self._loaded[x] if isinstance(x, Path) else x for x in request.manifests
        ]
        settings, seed = request.settings, secrets.randbits(32)
        if self._driver:
            engine = self._driver.engine
            before = self._deck if request.carries_on else None
            deck = engine.build(corpus, settings, seed=seed, before=before)
            taught = self._take_deck(deck, request)
            engine.cue(deck, crossfade_s=request.crossfade_s)
            return taught
        if not self._engine:
            if self._device:
                compile_callbacks(self._device.info.backend)
            self._precompiler.wait()
            run_ahead.load()
            self._headrooms_ms = measured_headrooms_ms(corpus)
        inputs, outputs = self._shared.input_count, self._shared.output_count
        self._engine = Engine(
            corpus, settings, seed=seed, history_s=remembered_s(inputs), inputs=inputs,
            outputs=outputs,
        )  # fmt: skip
        return self._take_deck(self._engine.deck, request)

    def _take_deck(self, deck: Deck, request: Play) -> Taught:
        self._deck, deck.generation = deck, request.generation
        self._tally.follow(deck)
        if request.muted:
            deck.mute(np.frombuffer(request.muted, bool))
        return teach(deck, request.answers)

    def _start(self) -> bool:
        if not (self._device and self._engine and self._engine.rate == self._device.info.rate):
            raise ConcatError("no corpus is ready at the device's rate")
        (shared := self._shared).take_over()
        output = self._engine.outputs[self._rig.groups.number("output", self._rig.audition)]
        counts, send = shared.audition, Send(self._engine.rate)
        output.audition = Audition(
            ring=shared.rings["audition"][0], counts=counts, serial=counts[SERIAL], send=send
        )
        self._driver = EngineDriver(
            self._engine, self._shared, self._bell, loop=self._loop,
            headroom_ms=self._rig.headroom_ms, measured_ms=self._headrooms_ms,
            latency_ms=self._rig.latency_ms, block=self._device.info.block,
        )  # fmt: skip
        self._upkeep = Upkeep(self._driver)
        self._driver.start()
        self._upkeep.start()
        gc.freeze()  # Numba has left many objects, which every collection would go through.
        is_locked = lock_memory()
        self._device.start()
        deadline_s = clock_s() + _FIRST_CALL_S
        while not all(self._device.callback_threads()) and clock_s() < deadline_s:
            time.sleep(0.002)
        self._raise_callbacks(self._device)
        return is_locked

    def _raise_callbacks(self, device: Device) -> None:
        """At every look, since a sound server may grant priority late, or take it away."""
        granted = [thread and raise_callback_thread(thread) for thread in device.callback_threads()]
        self._shared.real_time_callback = all(granted)

    def _look(self, requests: Connection) -> Stopped | None:
        """Tells of new connections, and finds any fault."""
        if not self._upkeep or not self._device:
            return None
        self._raise_callbacks(self._device)
        cause = self._device.check()
        if self._device.wiring != self._wiring:
            self._wiring = self._device.wiring
            requests.send(Rewired(self._wiring))
        if self._upkeep.failure:
            return Stopped(self._upkeep.failure, "engine")
        # A recording that has filled its disk will not come back.
        is_file = self._device.info.backend == "file"
        return Stopped(cause, "final" if is_file else "device") if cause else None

    def _fade_out(self) -> None:
        if self._driver:
            for output in self._driver.engine.outputs:
                output.is_muted = True
            time.sleep(_FADE_OUT_S + 2 * self._shared.lag / self._driver.engine.rate)


def run(requests: Connection, memory: object, bell: socket.socket) -> None:
    """The audio process."""
    gc.set_threshold(200_000)  # Loading the kernels makes many objects, and little garbage.
    AudioProcess(SharedState(memory), bell).serve(requests)
    scratch_folder.sweep()  # The control process may have been killed.
