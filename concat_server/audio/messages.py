"""What the control process asks of the audio process. Each gets a value or a ConcatError back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from concat_server.audio.backends.device import Wiring
from concat_server.config.presets.answers import Answers
from concat_server.config.rig.audio_section import AudioRig
from concat_server.corpus.rolling import Rolling
from concat_server.engine.parameters import Settings


@dataclass(frozen=True)
class Open:
    """Open the device, and answer with its `DeviceInfo`."""

    rig: AudioRig
    name: str
    before: Wiring | None = None  # Take this device and no other.
    waits: bool = False  # It will be asked again if the device is not there.
    excerpt_s: float | None = None  # The file backend records only so much, and only if it can.


@dataclass(frozen=True)
class Load:
    """Page in a little more of this corpus, and answer whether it is all in.

    In such steps a long load holds up no other request, and can be given up halfway.
    """

    manifest: Path


@dataclass(frozen=True)
class Drop:
    """Let go of these corpora. A deck that plays one keeps it for as long as it lasts."""

    manifests: tuple[Path, ...]


@dataclass(frozen=True)
class Play:
    """Crossfade to these loaded layers, or have them ready if the sound has yet to start.

    The reply is what was `Taught`.
    """

    manifests: tuple[Path | Rolling, ...]
    settings: Settings
    generation: int
    muted: bytes = b""  # A flag for each file, layer after layer.
    answers: Answers = ()
    crossfade_s: float = Settings().crossfade / 1000
    carries_on: bool = False  # Layers that are as they were in the last deck play straight on.


@dataclass(frozen=True)
class Mute:
    """Silence these files in the deck of that generation, and no others."""

    muted: bytes
    generation: int


@dataclass(frozen=True)
class Teach:
    """Give the deck of that generation these answers and no others, and reply as to `Play`."""

    answers: Answers
    generation: int


@dataclass(frozen=True)
class Tally:
    """Answer with the seconds for which each file has sounded."""


@dataclass(frozen=True)
class Start:
    """Start the sound, and answer whether locked memory was granted."""


Request = Open | Load | Drop | Play | Mute | Teach | Tally | Start


@dataclass(frozen=True)
class Rewired:
    """Sent unasked, so that the connections are known even after a crash."""

    wiring: Wiring


@dataclass(frozen=True)
class Stopped:
    """Sent unasked, as the audio process's last word."""

    cause: str
    fault: Literal["device", "engine", "final"]
