"""Picks PortAudio's device for a name, and the rate that disturbs it least."""

import re
from typing import Any

from concat_server.audio.backends import alsa_cards, asio_rate
from concat_server.audio.backends.device import AbsentError, NoDeviceError
from concat_server.errors import suggestion

USUAL_RATE = 48_000
_NUMBERING = re.compile(r"(?<=hw:)\d+|(?<=\()\d+- ")  # ALSA's and Windows', which a replug changes.
_ALSA_ALIASES = ("default", "sysdefault", "dmix", "dsnoop", "front")

Listed = dict[str, Any]  # PortAudio's entry, with its host's name as `api`, and a `pin`.


def find_device(sd: Any, wanted: str | None, kind: str, pin: str) -> Listed:
    """The device with that `pin`; else by number or name, whole or in part; else the default."""
    apis = sd.query_hostapis()
    devices = [
        {**device, "api": apis[device["hostapi"]]["name"]}
        for device in sd.query_devices()
        if device[f"max_{kind}_channels"] > 0
    ]
    labels = [f"{device['name']}, {device['api']}" for device in devices]
    steady = [_NUMBERING.sub("", label) for label in labels]
    for device, label, name in zip(devices, labels, steady, strict=True):
        device["pin"] = name if steady.count(name) == 1 else label  # Twins need their numbers.
        if pin in (label, device["pin"]):
            return device
    if pin:
        refuse_if_busy(pin, kind)
        raise AbsentError(f"the {kind} device '{pin}' is not there")
    if wanted is None:
        if not devices:
            refuse_if_busy("", kind)
            raise NoDeviceError(f"there is no sound card with an {kind}")
        # On Windows PortAudio's own default is MME's, with some 90 ms each way.
        defaults = [api[f"default_{kind}_device"] for api in apis if "WASAPI" in api["name"]]
        by_index = {device["index"]: device for device in devices}
        defaults.append(sd.default.device[kind])
        return next((by_index[index] for index in defaults if index in by_index), devices[0])
    named = dict(zip(labels, devices, strict=True))
    found = [device for device in devices if wanted in (str(device["index"]), device["name"])]
    found = found or [device for name, device in named.items() if wanted.lower() in name.lower()]
    if not found:
        refuse_if_busy(wanted, kind)
        raise AbsentError(f"unknown {kind} device '{wanted}'{suggestion(wanted, named)}")
    # Windows lists each device once for each host API, and the older ones add much latency.
    return min(found, key=lambda device: "WASAPI" not in device["api"])


def refuse_if_busy(wanted: str, kind: str) -> None:
    """An alias such as `default` may stand for any card."""
    wanted = "" if wanted.removesuffix(", ALSA") in _ALSA_ALIASES else wanted.lower()
    for card in alsa_cards.busy_cards():
        label = f"{card.name}, ALSA".lower()
        if card.kind == kind and (wanted in label or wanted == _NUMBERING.sub("", label)):
            raise AbsentError(str(card))


def rate_of(sd: Any, device: Listed, kind: str, liked: int = USUAL_RATE) -> int:
    """The rate that the device is running at; or `liked`, if it has none and can do that.

    For ALSA and ASIO, PortAudio's default is merely 44,100 wherever that is possible.
    """
    default = round(device["default_samplerate"])
    if device["api"] not in ("ALSA", "ASIO"):
        return default
    ask = alsa_cards.running_rate if device["api"] == "ALSA" else asio_rate.current_rate
    check = sd.check_input_settings if kind == "input" else sd.check_output_settings
    for rate in filter(None, (ask(device["name"]), liked)):
        try:
            check(device["index"], channels=1, dtype="float32", samplerate=rate)
        except sd.PortAudioError:
            continue
        return rate
    return default


def channels_to_open(device: Listed, kind: str, places: list[int]) -> int:
    """Enough that each is the device's own channel of that number, neither mixed nor copied.

    Windows mixes any other count to fit the device's. Elsewhere an odd last output also plays from
    the next, and a lone input may be the sum of two.
    """
    needed, there = max(places) + 1, device[f"max_{kind}_channels"]
    if device["api"] == "ASIO" or "JACK" in device["api"]:
        return needed
    is_windows = device["api"] == "MME" or device["api"].startswith("Windows")
    return there if is_windows else min(needed + needed % 2, there)


def duplex_latencies(device: Listed) -> tuple[str, str | float]:
    """Of the input and the output, as sounddevice takes them.

    ALSA's dmix and dsnoop have periods of one fixed size, and are not in step. With only two to
    play from, PortAudio gives up waiting for input that comes over half a period late, and the
    stream then breaks up for good. A third period covers any offset.
    """
    period_s = device["default_low_output_latency"]
    is_mixer = device["api"] == "ALSA" and period_s >= device["default_high_output_latency"]
    return "low", 2 * period_s if is_mixer else "low"
