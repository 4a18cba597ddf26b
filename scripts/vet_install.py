"""Run in a new environment: fails if pip compiled anything, and makes our deprecations errors.

python vet_install.py PIP_REPORT
"""

import json
import sys
import sysconfig
from pathlib import Path

# In a .pth file, so that it holds in every process of the server's.
STRICT = "import warnings; warnings.filterwarnings('error', '', {}, 'concat_server')\n"

if __name__ == "__main__":
    report = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["install"]
    sources = [one["download_info"]["url"] for one in report if not one["is_direct"]]
    if compiled := [source for source in sources if not source.endswith(".whl")]:
        sys.exit(f"error: pip had to build {', '.join(compiled)}")
    lines = map(STRICT.format, ("DeprecationWarning", "FutureWarning"))
    Path(sysconfig.get_path("purelib"), "strict.pth").write_text("".join(lines))
    print(f"pip took {len(sources)} wheels, and built nothing.")
