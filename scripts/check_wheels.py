"""Shows that a plain `pip install` finds only wheels, on each platform that the manual names.

python -m scripts.check_wheels [PLATFORM ...]

Told to take wheels only, pip would go back to old releases and always succeed. A plain install
takes the newest that is allowed, wheel or not. So that is found first, on a platform that has
every wheel, and then exactly those releases are downloaded for the platform in question.
"""

import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.12", "3.13")
PROJECT = Path(__file__).parents[1] / "pyproject.toml"


class Platform(NamedTuple):
    system: str
    machine: str
    tags: tuple[str, ...]


def _linux(machine: str) -> Platform:
    """Debian 12 and Raspberry Pi OS Bookworm have glibc 2.36."""
    kinds = ("manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37)))
    return Platform("linux", machine, tuple(f"{kind}_{machine}" for kind in kinds))


PLATFORMS = {
    "linux": _linux("x86_64"),
    "pi": _linux("aarch64"),
    "macos-13-intel": Platform("darwin", "x86_64", ("macosx_13_0_x86_64",)),
    "macos-13-apple": Platform("darwin", "arm64", ("macosx_13_0_arm64",)),
    "macos-15-apple": Platform("darwin", "arm64", ("macosx_15_0_arm64",)),
    "windows": Platform("win32", "AMD64", ("win_amd64",)),
}


def requirements(platform: Platform, python: str) -> list[str]:
    """The project's, there. pip would read their markers for the machine that it runs on."""
    there = {"sys_platform": platform.system, "platform_machine": platform.machine}
    listed = map(Requirement, tomllib.loads(PROJECT.read_text())["project"]["dependencies"])
    return [
        f"{each.name}{each.specifier}"
        for each in listed
        if not each.marker or each.marker.evaluate({**there, "python_version": python})
    ]


def lacking(platform: Platform, python: str, folder: str) -> list[str]:
    """The releases that pip would have to compile."""
    wanted = requirements(platform, python)
    is_built = [one for one in wanted if one.startswith("python-rtmidi") and python == "3.13"]
    words = ["install", "--dry-run", "--ignore-installed", "--target", folder, "--report", "-"]
    report = _pip(PLATFORMS["linux"], python, *words, *({*wanted} - {*is_built}))
    report.check_returncode()
    found = (each["metadata"] for each in json.loads(report.stdout)["install"])
    releases = [f"{each['name']}=={each['version']}" for each in found] + is_built

    def fails(*some: str) -> bool:
        return bool(_pip(platform, python, "download", "--no-deps", "-d", folder, *some).returncode)

    return [release for release in releases if fails(release)] if fails(*releases) else []


def _pip(platform: Platform, python: str, *words: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "pip", *words, "--quiet", "--only-binary", ":all:"]
    command += ["--python-version", python, *(f"--platform={tag}" for tag in platform.tags)]
    return subprocess.run(command, capture_output=True, text=True)


if __name__ == "__main__":
    is_well = True
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or PLATFORMS:
            for python in PYTHONS:
                lacks = lacking(PLATFORMS[name], python, folder)
                print(f"{name}, Python {python}: {', '.join(lacks) or 'all wheels'}", flush=True)
                # On Linux, scripts/setup installs what it takes to compile that one.
                is_linux = PLATFORMS[name].system == "linux"
                is_well &= all(is_linux and one.startswith("python-rtmidi") for one in lacks)
    sys.exit(not is_well)
