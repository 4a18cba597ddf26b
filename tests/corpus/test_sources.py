"""Sample folders as they come."""

import os
import unicodedata

import pytest

from concat_server.corpus.build import build
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError
from tests.support.signals import RATE, tone, write
from tests.support.systems import CAN_LINK, IS_WINDOWS, not_on_windows

CAFE = unicodedata.normalize("NFD", "Café")
SOUNDS = [
    f"{CAFE}/é 1.WAV",
    "Kit [dry]/Kick [a].aif",
    "Kit [dry]/old/kick 2.wav",
    "Kit [dry]/snare.M4A",
]
CLUTTER = [".DS_Store", "._a.wav", "a.wav.asd", "__MACOSX/._b.wav", ".Trashes/c.wav", "notes.txt"]


@pytest.fixture
def find(tmp_path):
    root = tmp_path / "samples"
    for path in [root / name for name in [*SOUNDS, *CLUTTER]] + [tmp_path / "outside.wav"]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    if CAN_LINK:
        (root / "Kit [dry]/old/loop").symlink_to(root)
        (root / "up").symlink_to("..")
        (root / "self").symlink_to("self")

    def find(path, **options):
        samples = find_samples([Source(path, folder=root, **options)])
        places = [(root / name).stat().st_ino for name in SOUNDS]  # A disk may ignore case.
        return [places.index(sample.path.stat().st_ino) for sample in samples]

    return find


@pytest.mark.parametrize(
    ("path", "options", "found"),
    [
        (".", {}, [0, 1, 3, 2]),
        ("**/*.wav", {}, [0, 2]),
        ("Café", {}, [0]),
        ("café/É 1.wav", {}, [0]),
        ("Kit [dry]", {}, [1, 3, 2]),
        ("Kit [dry]/*.aif", {}, [1]),
        ("Kit [dry]\\old\\", {}, [2]),
        ("*/* [a].*", {}, [1]),
        ("*/* [0-9].wav", {}, [0]),
        (".", {"include": ("kick*",)}, [1, 2]),
        (".", {"include": ("kick*", "café"), "exclude": ("old/",)}, [0, 1]),
        (".", {"exclude": ("*[dry]*",)}, [0]),
        (".", {"exclude": ("**/old/*", "*.m4a")}, [0, 1]),
    ],
)
def test_finding(find, path, options, found):
    assert find(path, **options) == found


@pytest.mark.parametrize(
    ("path", "options", "cause"),
    [
        ("C:\\Samples", {}, "no such file" if IS_WINDOWS else "is on a Windows drive"),
        ("gone/*.wav", {}, "no such file or folder"),
        ("Kit [wet]", {}, "no such file or folder"),
        ("x" * 300, {}, "no such file or folder"),
        (".", {"include": ("hat*",)}, "leave none of 4"),
    ],
)
def test_finding_nothing(find, path, options, cause):
    with pytest.raises(ConcatError, match=cause):
        find(path, **options)


@not_on_windows("names that are not text")
def test_long_paths_and_names_that_are_not_text(tmp_path):
    deep = tmp_path.joinpath(*["long name " * 20] * 4)
    file = write(tmp_path / "a.wav", tone(300))
    deep.mkdir(parents=True)
    file.rename(deep / os.fsdecode(b"caf\xe9.wav"))
    built = build(find_samples([Source(str(tmp_path))]), Analysis(RATE, 2048, "stft", "mono"))
    assert built.files == [f"{deep}/caf?.wav"]
