"""Matches paths as people type them, which may have been on another system."""

import fnmatch
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from concat_server.errors import ConcatError
from concat_server.system.windows_files import is_device_name

_MOST_NAME_BYTES = 120
_MAGIC = re.compile(r"[*?[]")
# What Windows, macOS, Linux, Android and file servers leave on a drive or in an archive.
_OF_THE_SYSTEM = re.compile(
    r"(?i:\$recycle\.bin|system volume information|lost\+found|__macosx|found\.\d{3}|lost\.dir"
    r"|network trash folder|temporary items|thevolumesettingsfolder|backups\.backupdb|@eadir"
    r"|[#@]recycle|[#~]snapshot|@recently-snapshot)|RECYCLER"
)
_UNSHOWABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def folded(name: str) -> str:
    """The same for either case and either Unicode form of an accent, as on a Mac."""
    return unicodedata.normalize("NFC", name).casefold()


def printable(text: str) -> str:
    """File names may hold bytes that are not UTF-8, which no message can carry."""
    return text.encode(errors="replace").decode()


def visible(text: str) -> str:
    """For a terminal or a log, which would obey the control characters in a file's name."""
    return _UNSHOWABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def safe_name(name: str) -> str:
    """One that means no other place, hides nothing, and that any system can hold."""
    name = unicodedata.normalize("NFC", name)
    name = "".join(one if one.isprintable() and one not in '/\\:*?"<>|' else "_" for one in name)
    stem, dot, suffix = (name := name.strip(". ") or "_").rpartition(".")
    if not dot or len(suffix.encode()) > 16:
        stem, dot, suffix = name, "", ""
    stem = stem.encode()[:_MOST_NAME_BYTES].decode(errors="ignore").rstrip(". ")
    return f"{'_' * is_device_name(stem)}{stem}{dot}{suffix}"


def is_hidden(name: str) -> bool:
    """Whether a search passes it over. A path that names it outright still leads there."""
    return name.startswith(".") or bool(_OF_THE_SYSTEM.fullmatch(name))


def is_pattern(text: str) -> bool:
    return bool(_MAGIC.search(text))


def located(text: str, folder: Path) -> Path:
    """`text` as a path from `folder`, with `~` and Windows' backslashes understood."""
    if os.name != "nt" and not os.path.lexists(folder / text):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", text):
            raise ConcatError(
                f"{text} is on a Windows drive, which this machine lacks; "
                "give the path from the preset's folder"
            )
        text = text.replace("\\", "/")
    return folder / os.path.expanduser(text)


def expand(path: Path, looked_in: set[Path]) -> list[Path]:
    """What `path` names. A part that exists as written is no pattern, so `Kit [dry]` is safe."""
    found = [Path(path.anchor)]
    for number, part in enumerate(parts := path.parts[bool(path.anchor) :], 1):
        if part == "**":
            if number < len(parts):
                found = [folder for root in found for folder, _ in walk(root)]
            continue
        if number == len(parts) or is_pattern(part):
            looked_in.update(folder for folder in found if os.path.isdir(folder))
        found = [match for folder in found for match in _named(folder, part)]
    return found


def _named(folder: Path, part: str) -> list[Path]:
    if os.path.lexists(folder / part):
        return [folder / part]
    try:
        names = sorted(os.listdir(folder), key=_order)
    except (NotADirectoryError, FileNotFoundError):
        return []
    except OSError as error:
        if is_pattern(part):
            return []
        raise ConcatError(f"cannot read {folder}: {error.strerror}") from error
    if alike := [name for name in names if folded(name) == folded(part)]:
        if len(alike) > 1:
            raise ConcatError(f"'{part}' could be '{alike[0]}' or '{alike[1]}' in {folder}")
        return [folder / alike[0]]
    return [folder / name for name in names if not is_hidden(name) and _fits(name, part)]


def walk(root: Path) -> Iterator[tuple[Path, list[str] | None]]:
    """Each folder once, however it is linked, with its files' names or None if it is shut."""
    waiting, seen = [root], set()
    while waiting:
        folder = waiting.pop()
        try:
            if (real := os.path.realpath(folder)) in seen:
                continue
            seen.add(real)
            with os.scandir(folder) as listing:
                entries = [(e.name, _is_folder(e)) for e in listing if not is_hidden(e.name)]
        except NotADirectoryError:
            continue
        except OSError:
            yield folder, None
            continue
        entries.sort(key=lambda entry: _order(entry[0]))
        yield folder, [name for name, is_folder in entries if not is_folder]
        for name in (name for name, is_folder in reversed(entries) if is_folder):
            # A link to a folder above would bring in everything beside this one.
            if not Path(real).is_relative_to(os.path.realpath(folder / name)):
                waiting.append(folder / name)


def matches(parts: Sequence[str], pattern: str) -> bool:
    """Whether `pattern` names this relative path's file, or any folder on the way to it."""
    pattern = pattern.replace("\\", "/").removeprefix("./").removeprefix("**/").strip("/")
    if "/" not in pattern:
        return any(_fits(part, pattern) for part in parts)
    spans = (parts[a:b] for a in range(len(parts)) for b in range(a + 1, len(parts) + 1))
    forms = {pattern, pattern.replace("/**/", "/")}
    return any(_fits("/".join(span), form) for span in spans for form in forms)


def _fits(name: str, pattern: str) -> bool:
    """Brackets round a word are part of a name; round a range or digits they may be a set."""
    name, pattern = folded(name), folded(pattern)
    if fnmatch.fnmatchcase(name, pattern.replace("[", "[[]")):
        return True
    sets = re.findall(r"\[!?([^]]*)\]", pattern)
    is_set = sets and all(re.fullmatch(r"(\w-\w|\d)+|\w\w?", inside) for inside in sets)
    return bool(is_set) and fnmatch.fnmatchcase(name, pattern)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link to itself.
        return False


def _order(name: str) -> tuple[str, str]:
    return unicodedata.normalize("NFC", name), name
