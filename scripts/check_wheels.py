"""Shows that a plain `pip install` finds only wheels, on each platform that the manual names.

python -m scripts.check_wheels [PLATFORM ...]

Told to take wheels only, an installer goes back to old releases and always succeeds. A plain
install takes the newest that is allowed, wheel or not. So the two must come to the same releases.
"""

import sys

from scripts.platforms import PLATFORMS, PROJECT, PYTHONS, RefusedError, releases

if __name__ == "__main__":
    is_well, wanted = True, PROJECT["project"]["dependencies"]
    for name in sys.argv[1:] or PLATFORMS:
        for python in PYTHONS:
            try:
                plain, wheels = (
                    releases(wanted, PLATFORMS[name], python, only_wheels=only)
                    for only in (False, True)
                )
                verdict = ", ".join(f"{one} is compiled" for one in sorted(plain - wheels))
                is_well &= not verdict
            except RefusedError as reason:
                verdict = f"refused: {reason}"
            print(f"{name}, Python {python}: {verdict or 'all wheels'}", flush=True)
    sys.exit(not is_well)
