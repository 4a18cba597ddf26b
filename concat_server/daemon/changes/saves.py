"""Writes a scene as a preset, with its takes and its place on the set list, as one change."""

import logging
from dataclasses import replace

from concat_server.config.presets import saving
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.housekeeping import Housekeeping
from concat_server.config.scene import Scene
from concat_server.daemon.changes.kinds import Save, Written
from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


def save_of(
    presets: PresetFolder,
    keeper: Housekeeping,
    launch: Settings,
    name: str | None,
    overwrite: bool,
    *,
    must_enlist: bool,
) -> Save:
    """Unless it `must_enlist`, a rig file that cannot be changed does not cost the sound."""

    def write(scene: Scene) -> Written:
        if name is None:  # A save leaves the file's corpus and modulation as they are.
            scene = replace(scene, preset=scene.filed)
        preset, values, takes = scene.muted_preset, scene.unsaved(launch), scene.heard_takes
        is_own = scene.answers == (preset.answers or ())
        answers = None if is_own or (name is None and scene.borrows_answers) else scene.answers
        remark = "" if name is None or must_enlist else _why_unlisted(keeper)
        with keeper.changing(f"save {name or preset.name}") as change:
            if name is None:
                preset = saving.save(preset, values, takes, change, answers)
            else:
                preset = saving.save_as(
                    preset, values, presets, name, overwrite, takes, change, answers
                )
                if not remark:
                    keeper.enlist(preset.name, change)
        copies = [
            (take.samples[0].path, kept.samples[0].path)
            for take in takes
            for kept in preset.takes
            if take.name == kept.name and take.samples and kept.samples
        ]
        log.info("%s", text := f"saved {preset.path}{remark}")
        return Written(text, preset, copies)

    return Save(write)


def _why_unlisted(keeper: Housekeeping) -> str:
    try:
        keeper.check_can_enlist()
    except ConcatError as error:
        return f", but not on the set list: {error}"
    return ""
