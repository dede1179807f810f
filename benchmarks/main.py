"""`make bench`: runs the named benchmarks (by default all) on one thread, and prints Markdown."""

import os
import platform
import re
import sys
from importlib import import_module
from pathlib import Path

NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if re.search(r"^def run\(shared", path.read_text(), re.MULTILINE)
]
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(NAMES)}.")
    # These are read when the libraries load, so they must be set before any benchmark is imported.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or NAMES:
        report = import_module(name).run(DATA if DATA.is_dir() else None)
        print(f"\n## {name}\n\n{report}", flush=True)
