"""Tells sound files from the rest of a folder."""

import functools
import os
import re
import stat
from pathlib import Path

AUDIO_SUFFIXES = {
    ".3gp", ".aac", ".ac3", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".asf", ".au", ".avi", ".bwf",
    ".caf", ".dsf", ".eac3", ".flac", ".m4a", ".m4b", ".m4p", ".m4r", ".m4v", ".mka", ".mkv",
    ".mov", ".mp2", ".mp3", ".mp4", ".mpc", ".oga", ".ogg", ".ogv", ".opus", ".rf64", ".spx",
    ".tta", ".voc", ".w64", ".wav", ".wave", ".weba", ".webm", ".wma", ".wmv", ".wv",
}  # fmt: skip
# What sample packs and DAWs leave beside samples. These are neither opened nor mentioned.
_COMPANIONS = {
    ".asd", ".db", ".gif", ".htm", ".html", ".ini", ".jpeg", ".jpg", ".json", ".md", ".nfo", ".ovw",
    ".pdf", ".pek", ".pkf", ".png", ".reapeaks", ".rtf", ".sfk", ".txt", ".url", ".xml", ".yaml",
    ".yml",
}  # fmt: skip
_STILL_COMING = {".crdownload", ".download", ".part", ".partial", ".tmp"}
_MARKS = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....(WAVE|AVI )|FORM....(AIF[FC]|8SVX)|riff\x2e\x91\xcf\x11|caff\0\1"
    rb"|\.snd\0|fLaC|OggS|ID3[\2-\4]|wvpk|MAC [^ -~]|MAC .[\x0f\x10]|TTA1|MPCK|DSD \x1c|\#!AMR"
    rb"|Creative Voice|NIST_1A|....ftyp(?!hei|mif1|msf1|avi[fs]|crx)|\x1a\x45\xdf\xa3"
    rb"|\x30\x26\xb2\x75\x8e\x66|\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]|\x0b\x77",
    re.DOTALL,
)


def is_audio(path: Path | str) -> bool:
    """By its extension, or if that says nothing, by how it begins."""
    name = os.path.basename(path)
    suffix = os.path.splitext(name)[1].lower()
    if name.startswith(".") or suffix in _COMPANIONS or suffix in _STILL_COMING:
        return False
    if suffix in AUDIO_SUFFIXES:
        return True
    try:
        status = os.stat(path)
    except OSError:
        return False
    return stat.S_ISREG(status.st_mode) and _begins_as_audio(str(path), status.st_ctime_ns)


def is_companion(name: str) -> bool:
    return name.startswith(".") or os.path.splitext(name)[1].lower() in _COMPANIONS


@functools.lru_cache(1 << 15)  # Folders are looked through again at every change.
def _begins_as_audio(path: str, _changed_ns: int) -> bool:
    try:
        with open(path, "rb") as file:
            return bool(_MARKS.match(file.read(16)))
    except OSError:
        return False
