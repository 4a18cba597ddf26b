"""What the daemon is asked to run."""

from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import Preset
from concat_server.config.rig.rig import Rig
from concat_server.engine.parameters import Value

if TYPE_CHECKING:
    from concat_server.daemon.instrument import Instrument


@dataclass(frozen=True)
class Show:
    rig: Rig
    presets: PresetFolder
    first: Preset
    overrides: Mapping[str, Value] = field(default_factory=dict)
    seconds: float | None = None
    monitor: bool = False
    fallback_file: Path | None = None  # Record here if there is no sound card,
    fallback_s: float = 0.0  # for so long.
    alongside: Callable[["Instrument"], Coroutine[None, None, None]] | None = None
    is_chosen: bool = False  # `first` was named on the command line, so no other will do.
    rig_path: Path | None = None
