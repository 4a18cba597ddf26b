"""Makes one change to a rig's files again and again, each time cut off at a later write.

python -m tests.daemon.changes.sabotage FOLDER CHANGE

It prints a line of endings for each way: kill, fail and fill. Each try has a copy of FOLDER/rig, at
FOLDER/kill-0, FOLDER/kill-1... The last of each way is the one that was let be.
"""

import asyncio
import errno
import gc
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

from concat_server.config.knobs import Knobs
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.housekeeping import Housekeeping
from concat_server.config.rig.rig import read_rig
from concat_server.config.rig.rig_file import RigFile
from concat_server.config.scene import Scene
from concat_server.corpus.sources import Layer, Sample, stamp_of
from concat_server.daemon.backstage.library import Library
from concat_server.daemon.backstage.uploads import Upload
from concat_server.daemon.changes.kinds import FileChange
from concat_server.daemon.changes.saves import save_of
from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError

WRITES = ("open", "os.rename", "os.remove", "os.link", "os.mkdir", "os.truncate")
DONE, REFUSED, UNTOUCHED = 10, 11, 12
WAYS = ("kill", "fail", "fill")


async def change(home, name, begin):
    rig = read_rig(home / "rig.yaml")
    presets = PresetFolder(rig.presets, rig.set_list)
    keeper = Housekeeping(presets, RigFile(home / "rig.yaml"))
    take = Layer("live", samples=[Sample(home / "take.wav", stamp=stamp_of(home / "take.wav"))])
    scene = Scene(Knobs(), Knobs()).entered_by(presets.read("other")).playing(take)

    async def command(change):
        return change.write(scene).text if isinstance(change, FileChange) else None

    async def analyse(*_):
        return SimpleNamespace(skipped=[])

    def save(name=None, **options):
        return command(save_of(presets, keeper, Settings(), name, **options))

    instrument = SimpleNamespace(
        presets=presets, housekeeping=keeper, scene=scene, command=command, analyse=analyse,
        save=save, folder_changed=lambda: None,
    )  # fmt: skip
    library = Library(instrument, SimpleNamespace(follow_rename=max), home / "state.json")
    upload = Upload(library.samples_folder)
    if name == "upload":
        (path := upload._place("a.wav")).parent.mkdir()
        shutil.copy(home / "take.wav", path)
    begin()
    await {
        "rename": lambda: library.rename("base", "calm"),
        "delete": lambda: library.delete("child"),
        "restore": lambda: library.restore("old"),
        "order": lambda: library.order(["other", "base"]),
        "save": lambda: save(overwrite=False, must_enlist=True),
        "save_as": lambda: library.save_as("new"),
        "upload": lambda: library.play_as_preset(upload, "sent"),
    }[name]()


def try_once(home, name, how, at):
    writes = itertools.count()

    def hook(event, args):
        is_creating = event == "os.mkdir" or (event == "open" and args[2] & os.O_CREAT)
        if event in WRITES and (event != "open" or args[2] & (os.O_WRONLY | os.O_RDWR)):
            number = next(writes)
            if number == at and how == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if number == at or (number > at and how == "fill" and is_creating):
                raise OSError(errno.ENOSPC, "No space left on device")

    try:
        asyncio.run(change(home, name, lambda: sys.addaudithook(hook)))
    except (ConcatError, OSError):
        return REFUSED
    return DONE if next(writes) > at else UNTOUCHED


def endings(folder, name, how):
    for at in itertools.count():
        home = shutil.copytree(folder / "rig", folder / f"{how}-{at}")
        if not (child := os.fork()):
            os._exit(try_once(home, name, how, at))
        yield (ending := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        if ending not in (DONE, REFUSED, -signal.SIGKILL):
            return


if __name__ == "__main__":
    gc.disable()  # A collection in a child would copy all of its memory.
    for how in WAYS:
        print(*endings(Path(sys.argv[1]), sys.argv[2], how), flush=True)
