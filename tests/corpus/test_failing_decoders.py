"""A decoder that fails, in whatever way, costs one file."""

import os
import sys

import av
import numpy as np
import pytest
import soundfile

from concat_server.corpus.audio_files import read_audio
from concat_server.corpus.build import build
from concat_server.corpus.decoding import decoder_process
from concat_server.corpus.decoding.decode import open_stream
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError
from tests.support.daemon import run
from tests.support.signals import RATE, encode, peak_hz, tone, write

# Stands before the real library, and fails on the one file whose name has `bad` in it.
FAULTY = """
import ctypes, faulthandler, os, sys, time
sys.path.remove(os.path.dirname(__file__))
del sys.modules["av"]
import av
real_open = av.open

class Container:
    def __init__(self, real): self.real = real
    def __getattr__(self, name): return getattr(self.real, name)
    def demux(self, track):
        for number, packet in enumerate(self.real.demux(track)):
            if number == 60: fail()
            yield packet

def fail(): {how}

def faulty_open(part, *args, **options):
    real = real_open(part, *args, **options)
    if "bad" not in os.path.basename(part.file.name): return real
    return Container(real) if {halfway} else fail()

av.open = faulty_open
"""
WAYS = {
    "raise TypeError('no such argument')": "TypeError: no such argument",
    "raise MemoryError": "MemoryError",
    "sys.exit()": "it crashed",
    "faulthandler._sigsegv()": "it crashed",
}


@pytest.fixture
def folder(tmp_path, empty_cache):
    (folder := tmp_path / "kit").mkdir()
    for name in ("bad.mp3", "good.mp3"):
        encode(folder / name, "libmp3lame", tone(440, 3), RATE)
    write(folder / "plain.wav", tone(330))
    return folder


@pytest.fixture
def break_ffmpeg(tmp_path, monkeypatch):
    """Processes that wait for a file have the sound library, and later ones must not have this."""

    def break_ffmpeg(text):
        (place := tmp_path / "faulty").mkdir(exist_ok=True)
        (place / "av.py").write_text(text)
        monkeypatch.syspath_prepend(place)
        monkeypatch.setattr(decoder_process, "_idle", [])
        return place

    return break_ffmpeg


def built(folder):
    return build(find_samples([Source(str(folder))]), Analysis(RATE, 2048, "stft", "mono"))


def names(corpus):
    return [os.path.basename(file) for file in corpus.files]


@pytest.mark.parametrize("halfway", [False, True])
@pytest.mark.parametrize("how", WAYS)
def test_the_others_play_and_it_is_named(folder, break_ffmpeg, how, halfway):
    break_ffmpeg(FAULTY.format(how=how, halfway=halfway))
    corpus = built(folder)
    assert names(corpus) == ["good.mp3", "plain.wav"]
    assert corpus.skipped == [f"cannot read {folder / 'bad.mp3'}: its decoder failed ({WAYS[how]})"]


def test_one_that_never_answers_is_given_up(folder, break_ffmpeg, monkeypatch):
    break_ffmpeg(FAULTY.format(how="time.sleep(3600)", halfway=True))
    with open_stream(folder / "bad.mp3") as stream:
        monkeypatch.setattr(decoder_process, "PATIENCE_S", 0.5)
        with pytest.raises(ConcatError, match=r"bad.mp3: its decoder failed \(it hung\)"):
            list(stream.blocks)


def test_the_files_come_back_once_the_library_is_mended(folder, break_ffmpeg, monkeypatch):
    place = break_ffmpeg("raise ImportError('DLL load failed')")
    corpus = built(folder)
    assert names(corpus) == ["plain.wav"] and "DLL load failed" in corpus.skipped[0]
    (place / "av.py").unlink()
    monkeypatch.setattr(decoder_process, "_idle", [])
    assert names(built(folder)) == ["bad.mp3", "good.mp3", "plain.wav"]


def test_prepare_outlives_a_crash(folder, break_ffmpeg):
    break_ffmpeg(FAULTY.format(how="faulthandler._sigsegv()", halfway=True))
    done = run("prepare", folder, env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)})
    assert done.returncode == 0 and "Traceback" not in done.stderr
    assert "bad.mp3: its decoder failed (it crashed)" in done.stdout + done.stderr


def test_a_process_that_stopped_waiting_is_replaced(folder, monkeypatch):
    monkeypatch.setattr(decoder_process, "_idle", idle := [])
    first = read_audio(folder / "good.mp3")[0]
    idle[0]._process.kill()
    assert np.array_equal(read_audio(folder / "good.mp3")[0], first)


def test_a_file_that_is_left_half_read_does_not_disturb_the_next(folder):
    soundfile.write(folder / "other.flac", tone(1000), RATE)
    with open_stream(folder / "good.mp3") as stream:
        next(stream.blocks)
    assert peak_hz(read_audio(folder / "other.flac")[0][:, 0]) == pytest.approx(1000, abs=5)


def test_a_tag_that_is_not_utf_8_costs_nothing(tmp_path):
    with av.open(str(path := tmp_path / "a.m4a"), "w") as container:
        container.metadata["title"] = "Cafe noir"
        track = container.add_stream("aac", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone(440)[None], "fltp", "mono")
        frame.rate = RATE
        container.mux([*track.encode(frame), *track.encode(None)])
    data = path.read_bytes()
    assert b"Cafe noir" in data
    path.write_bytes(data.replace(b"Cafe noir", b"Caf\xe9 noir"))
    assert peak_hz(read_audio(path)[0][:, 0]) == pytest.approx(440, abs=5)
