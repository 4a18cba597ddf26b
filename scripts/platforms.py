"""The platforms that the manual names, and the releases that an install would take on each."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
REFUSAL = "==0+"  # Begins the requirements that say why a platform cannot be served.


class Platform(NamedTuple):
    system: str
    machine: str
    target: str  # As uv calls it.
    macos: str = "13.0"


# Debian 12 and Raspberry Pi OS Bookworm have glibc 2.36.
PLATFORMS = {
    "linux": Platform("linux", "x86_64", "x86_64-manylinux_2_36"),
    "pi": Platform("linux", "aarch64", "aarch64-manylinux_2_36"),
    "macos-13-intel": Platform("darwin", "x86_64", "x86_64-apple-darwin"),
    "macos-13-apple": Platform("darwin", "arm64", "aarch64-apple-darwin"),
    "windows": Platform("win32", "AMD64", "x86_64-pc-windows-msvc"),
}


class RefusedError(Exception):
    """The project's own requirements say that it cannot be installed there."""


def releases(wanted: list[str], platform: Platform, python: str, *, only_wheels: bool) -> set[str]:
    """Each as NAME==VERSION. uv is asked, as pip reads markers for the machine that it runs on."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--quiet", "--no-header"]
    command += ["--no-annotate", "--no-python-downloads"]
    command += ["--python-version", python, "--python-platform", platform.target]
    command += ["--system-certs", *(["--only-binary", ":all:"] if only_wheels else [])]
    env = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": platform.macos}
    done = subprocess.run(command, input="\n".join(wanted), env=env, capture_output=True, text=True)
    if done.returncode and REFUSAL in done.stderr:
        raise RefusedError(
            done.stderr.partition(REFUSAL)[2].split()[0].replace(".", " ").strip(" ,")
        )
    if done.returncode:
        raise SystemExit(f"{platform.target}, Python {python}: {done.stderr}")
    return {*done.stdout.split()}
