"""Writes requirements.lock: the newest releases that have wheels, on each platform and Python.

python -m scripts.write_lock
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from scripts.platforms import PLATFORMS, PROJECT, PYTHONS, ROOT, RefusedError, releases

HEADING = "# What scripts/setup holds pip to. Written by: python -m scripts.write_lock"
Place = tuple[str, str]  # A platform's name, and a Python.


def chosen_versions() -> dict[str, dict[Place, str]]:
    project = PROJECT["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["dev"]]
    wanted += [*PROJECT["build-system"]["requires"], "editables"]
    chosen: dict[str, dict[Place, str]] = defaultdict(dict)
    for place in ((platform, python) for platform in PLATFORMS for python in PYTHONS):
        with suppress(RefusedError):
            for release in releases(wanted, PLATFORMS[place[0]], place[1], only_wheels=True):
                name, _, version = release.partition("==")
                chosen[name][place] = version
    return chosen


def lines(name: str, versions: dict[Place, str]) -> Iterator[str]:
    """A marker names the platform or the Python only if the choice depends on it."""
    by_platform, by_python = (
        any(a[kept] == b[kept] and versions[a] != versions[b] for a in versions for b in versions)
        for kept in (1, 0)
    )
    pythons: dict[tuple[str, str], set[str]] = defaultdict(set)
    for (platform, python), version in versions.items():
        pythons[platform if by_platform else "", version].add(python)
    for (platform, version), some in pythons.items():
        markers = [f"python_version in '{' '.join(sorted(some))}'"] if by_python else []
        if platform:
            system, machine = PLATFORMS[platform][:2]
            markers += [f"sys_platform == '{system}'", f"platform_machine == '{machine}'"]
        yield "; ".join(filter(None, [f"{name}=={version}", " and ".join(markers)]))


if __name__ == "__main__":
    pins = [line for item in sorted(chosen_versions().items()) for line in lines(*item)]
    (ROOT / "requirements.lock").write_text("\n".join([HEADING, *pins, ""]), newline="\n")
