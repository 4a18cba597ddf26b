"""The choice of device and rate, on stand-ins for cards that cannot be plugged in here."""

import ctypes
from types import SimpleNamespace

import pytest

from concat_server.audio.backends import alsa_cards, asio_rate
from concat_server.audio.backends.device import AbsentError
from concat_server.audio.backends.portaudio_choice import duplex_latencies, find_device, rate_of

USB = "Scarlett 2i2 USB: Audio (hw:1,0)"


def portaudio(*names, apis=("ALSA",), rates=(44_100, 48_000, 96_000)):
    """Each host API lists every name, and has the first for its default."""
    listed = [(api, name) for api in range(len(apis)) for name in names]
    devices = [
        {"name": name, "index": index, "hostapi": api, "max_output_channels": 2,
         "default_samplerate": 44_100.0}
        for index, (api, name) in enumerate(listed)
    ]  # fmt: skip

    def check(_index, samplerate, **_):
        if samplerate not in rates:
            raise ValueError

    return SimpleNamespace(
        query_devices=lambda: devices, default=SimpleNamespace(device={"output": 0}),
        query_hostapis=lambda: [
            {"name": name, "default_output_device": n * len(names)} for n, name in enumerate(apis)
        ],
        check_output_settings=check, PortAudioError=ValueError,
    )  # fmt: skip


def output(sd, wanted=None, pin=""):
    return find_device(sd, wanted, "output", pin)


@pytest.fixture(autouse=True)
def proc(tmp_path, monkeypatch):
    """Writes files of /proc, which are as Linux 6.12 has them."""
    monkeypatch.setattr(alsa_cards, "PROC", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


def held(program, cgroup="0::/user.slice/session-1.scope", free=0):
    return {
        "asound/cards": " 1 [USB            ]: USB-Audio - Scarlett 2i2 USB\n"
        "                      Focusrite Scarlett 2i2 USB at usb-0000:01:00.0-1.3, high speed\n",
        "asound/card1/pcm0p/info": f"card: 1\ndevice: 0\nname: Audio\nsubdevices_avail: {free}\n",
        "asound/card1/pcm0p/sub0/status": "state: RUNNING\nowner_pid   : 816\n",
        "816/status": "Name:\tdata-loop.0\nTgid:\t812\n",
        "812/comm": f"{program}\n",
        "812/cgroup": cgroup,
    }


def test_a_replugged_card_is_found_by_name_and_no_other_stands_in():
    pin = output(portaudio("USB (hw:1,0)", "HDMI (hw:0,0)"))["pin"]
    assert output(portaudio("HDMI (hw:0,0)", "USB (hw:2,0)"), pin=pin)["index"] == 1
    with pytest.raises(AbsentError, match="USB"):
        output(portaudio("HDMI (hw:0,0)"), pin=pin)
    pin = output(portaudio("USB (hw:1,0)", "USB (hw:2,0)"), "0")["pin"]
    with pytest.raises(AbsentError, match="USB"):
        output(portaudio("USB (hw:2,0)"), "0", pin)


@pytest.mark.parametrize("wanted", [None, "Speakers"])
def test_windows_gets_wasapi(wanted):
    sd = portaudio("Speakers", "HDMI", apis=("MME", "Windows DirectSound", "Windows WASAPI"))
    assert output(sd, wanted)["pin"] == "Speakers, Windows WASAPI"
    assert output(sd, "Speakers, MME")["api"] == "MME"


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (held("pipewire"), r"pipewire \(process 812\) has it; start with `pw-jack`"),
        (held("aplay"), r"aplay \(process 812\) has it; close that"),
        (held("python3", "0::/system.slice/system-concat\\x2dserver.slice/concat-server@a.service"),
         "the service concat-server@a has it; stop it with `systemctl stop concat-server@a`"),
        (held("python3", "0::/user.slice/user@1000.service/app.slice/concat-server@a.service"),
         "the service concat-server@a has it; stop it with `systemctl --user stop"),
    ],
)  # fmt: skip
def test_a_busy_card_is_called_busy_with_who_has_it(proc, files, words):
    pin = output(portaudio(USB))["pin"]
    proc(files)
    others = portaudio("HDMI (hw:0,0)")
    for sd, *how in ((others, "scarlett"), (others, "default"), (others, None, pin), [portaudio()]):
        with pytest.raises(AbsentError, match=rf"'Scarlett.*\(hw:1,0\)' is busy: {words}"):
            output(sd, *how)
    with pytest.raises(AbsentError, match="unknown output device 'MOTU'"):
        output(others, "MOTU")


def test_a_card_with_a_free_subdevice_is_not_busy(proc):
    proc(held("aplay", free=7))
    assert not [*alsa_cards.busy_cards()]


def rate(sd):
    return rate_of(sd, output(sd), "output")


def test_an_alsa_card_keeps_the_rate_that_it_runs_at_or_gets_48_khz(proc):
    proc({"asound/card1/pcm0c/sub0/hw_params": "closed\n"})
    assert rate(portaudio(USB)) == 48_000
    assert rate(portaudio(USB, rates=[44_100])) == 44_100
    proc({"asound/card1/pcm0c/sub0/hw_params": "channels: 2\nrate: 96000 (96000/1)\n"})
    assert rate(portaudio(USB)) == 96_000


def test_other_hosts_say_their_true_rate():
    assert rate(portaudio("Scarlett", apis=["Core Audio"])) == 44_100


@pytest.mark.parametrize(
    ("starts", "set_to", "found"), [(1, 96e3, 96e3), (0, 96e3, 48e3), (1, 0, 48e3)]
)
def test_an_asio_driver_is_asked_for_its_rate(monkeypatch, starts, set_to, found):
    """The driver is a table of C functions, in the order of the ASIO interface."""
    names = "query add_ref release init name version error start stop channels latencies buffers"
    names, calls = [*names.split(), "can_rate", "get_rate", "set_rate"], []

    def method(name):
        def run(_driver, argument):
            calls.append(name)
            if name == "get_rate":
                ctypes.c_double.from_address(argument).value = set_to
            return starts if name == "init" else 0

        return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p)(run)

    methods = [*map(method, names)]
    table = (ctypes.c_void_p * len(names))(*(ctypes.cast(m, ctypes.c_void_p) for m in methods))
    driver = ctypes.cast(ctypes.pointer(ctypes.pointer(table)), ctypes.c_void_p)
    monkeypatch.setattr(asio_rate, "current_rate", lambda _: asio_rate.ask_driver(driver, 0))
    assert rate(portaudio("Focusrite USB ASIO", apis=["ASIO"])) == found
    assert calls == ["init", *["get_rate"] * starts, "release"]


@pytest.mark.parametrize(
    ("api", "low_s", "high_s", "output"),
    [
        ("ALSA", 1024 / 48_000, 1024 / 48_000, 2048 / 48_000),  # dmix
        ("ALSA", 384 / 44_100, 1536 / 44_100, "low"),  # The card itself.
        ("JACK Audio Connection Kit", 0.01, 0.01, "low"),
    ],
)
def test_only_alsas_mixer_gets_a_third_period_to_play_from(api, low_s, high_s, output):
    device = {
        "api": api,
        "default_low_output_latency": low_s,
        "default_high_output_latency": high_s,
    }
    assert duplex_latencies(device) == ("low", output)
