"""The three commands of git's that pip gives, for Wine, where Git for Windows is not to be had."""

import sys
from urllib.parse import urlsplit
from urllib.request import url2pathname

from dulwich import porcelain
from dulwich.repo import Repo


def main() -> None:
    match [word for word in sys.argv[1:] if not word.startswith("-")]:
        case ["version"]:
            print("git version 2.0.0")
        case ["clone", url, folder]:
            porcelain.clone(url2pathname(urlsplit(url).path), folder).close()
        case ["rev-parse", "HEAD"]:
            print(Repo(".").head().decode())
        case words:
            sys.exit(f"error: git {' '.join(words)} is not offered here")
