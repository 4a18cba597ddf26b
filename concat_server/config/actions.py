"""The instrument's actions beyond parameters, declared once for OSC and the reference."""

from typing import NamedTuple


class Action(NamedTuple):
    arguments: str
    help: str


ACTIONS: dict[str, Action] = {
    "save": Action("", "Writes the knobs into the sounding preset's file, keeping its comments"),
    "save_as": Action(
        "NAME [overwrite]",
        "Saves the sounding corpus and knobs as a new preset. Only `overwrite` replaces one",
    ),
    "reload": Action("", "Reads the sounding preset and its samples again"),
    "undo": Action("", "Takes back the last change, whoever made it"),
    "redo": Action("", "Makes again the change that was last taken back"),
    "sample": Action(
        "1|0 [LAYER]", "1 starts recording the input into a layer (`live`); 0 stops and plays it"
    ),
    "capture": Action(
        "[SECONDS [LAYER]]", "Turns the input's last seconds (10) into a take, and plays it"
    ),
    "sample_keep": Action("[LAYER]", "Writes a sampled layer to a file in the recordings folder"),
    "sample_clear": Action("[LAYER]", "Takes a sampled layer away"),
    "teach": Action(
        "FILE 1|0", "While it is 1, each hit that is played is an example for the files that match"
    ),
    "teach_drop": Action(
        "FILE [N]", "Drops that answer's example N, counted from 1 or -1 for the last; or all of it"
    ),
    "record": Action(
        "1|0", "Starts or stops recording the outputs and the knobs' moves to the recordings folder"
    ),
    "audition": Action(
        "[FILE [SECONDS]]",
        "Plays that file once, as it is, from so far into it. With no FILE it stops",
    ),
}
