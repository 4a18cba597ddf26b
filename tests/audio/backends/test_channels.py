"""A channel's number is the device's own: none is copied to, or mixed with, its neighbour."""

import sys

import numpy as np
import pytest

from concat_server.audio.backends.portaudio_choice import channels_to_open
from concat_server.audio.backends.portaudio_device import load_portaudio, unload_portaudio
from tests.support.daemon import Daemon
from tests.support.signals import RATE, peak_hz, rms, tone
from tests.support.systems import IS_WINDOWS
from tests.support.waiting import until

# An ALSA card that has four outputs and no fewer, and plays them to JACK.
FOUR_CHANNELS = """
pcm.absent {{ type hw; card 31 }}  # PortAudio aborts unless one of the devices fails to open.
pcm.four {{ type jack; playback_ports {{ 0 "{0}:0" 1 "{0}:1" 2 "{0}:2" 3 "{0}:3" }} }}
"""


@pytest.mark.parametrize(
    ("api", "there", "places", "count"),
    [
        ("ALSA", 8, [2], 4), ("ALSA", 32, [0], 2), ("ALSA", 3, [2], 3), ("ALSA", 1, [0], 1),
        ("Core Audio", 16, [0], 2), ("Core Audio", 16, [3, 2], 4), ("Windows WASAPI", 2, [0], 2),
        ("Windows WASAPI", 8, [0, 1], 8), ("MME", 2, [0], 2), ("ASIO", 8, [2], 3),
        ("JACK Audio Connection Kit", 8, [0], 1),
    ],
)  # fmt: skip
def test_how_many_are_opened(api, there, places, count):
    assert channels_to_open({"api": api, "max_input_channels": there}, "input", places) == count


@pytest.mark.skipif(sys.platform != "linux", reason="ALSA is Linux's")
def test_on_alsa_output_3_does_not_play_from_4(tmp_path, jackd, presets):
    ears, peaks = jackd.client("ears"), np.zeros(4)
    ports = [ears.inports.register(str(number)) for number in range(4)]

    @ears.set_process_callback
    def _(_frames):
        np.maximum(peaks, [port.get_array().max() for port in ports], out=peaks)

    (config := tmp_path / "alsa.conf").write_text(FOUR_CHANNELS.format(ears.name))
    words = ("--backend", "portaudio", "--output", "four", "--output-channels", 3)
    words += ("--loop", presets / "low.wav", "--preset", presets / "low.yaml")
    with ears, Daemon(*words, server=jackd, env={"ALSA_CONFIG_PATH": str(config)}):
        until(lambda: peaks[2] > 0.1, "the sound")
    assert (peaks > 0).tolist() == [False, False, True, False]


@pytest.fixture
def wasapi():
    """The loopback devices of scripts/wine, by name."""
    sd = load_portaudio()
    ours = [n for n, api in enumerate(sd.query_hostapis()) if "WASAPI" in api["name"]]
    devices = {one["name"]: one["index"] for one in sd.query_devices() if one["hostapi"] in ours}
    if "Monitor of Out" not in devices:
        pytest.skip("there are no loopback devices")
    yield sd, devices
    sd.stop()
    unload_portaudio(sd)


@pytest.mark.skipif(not IS_WINDOWS, reason="WASAPI is Windows'")
def test_on_wasapi_input_1_goes_to_output_3_alone(wasapi, presets):
    sd, devices = wasapi
    sd.play(np.stack([tone(300), tone(1000)], axis=1), RATE, device=devices["In"], loop=True)
    words = ("--backend", "portaudio", "--input", "Monitor of In", "--output", "Out")
    words += ("--input-channels", 1, "--output-channels", 3, "--set", "mix=0")
    with (
        Daemon(*words, "--preset", presets / "low.yaml") as daemon,
        sd.InputStream(RATE, device=devices["Monitor of Out"], channels=4, latency=0.2) as ear,
    ):
        until(lambda: rms(ear.read(RATE // 4)[0]) > 0.05, "the sound")
        heard = ear.read(RATE)[0]
        assert daemon.ask("status/state") == "running"
    assert heard.any(axis=0).tolist() == [False, False, True, False]
    spectrum = np.abs(np.fft.rfft(heard[:, 2] * np.hanning(RATE)))
    assert peak_hz(heard[:, 2]) == pytest.approx(300, abs=5)
    assert spectrum[990:1010].max() < 0.01 * spectrum.max()
