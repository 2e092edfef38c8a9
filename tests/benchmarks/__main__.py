"""Run the named benchmarks, or all of them. Exits 1 if one fails, or a figure falls short of its bar.

Each has a process of its own, so that it inherits no memory from the one before, and its failure stops no other.
"""

import importlib
import subprocess
import sys
import time
from pathlib import Path

import wayside.cli  # noqa: F401  (limits NumPy to one thread, as the command does)

KNOWN = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))


def run_one(name):
    """Whether all its figures hold."""
    print(f"== {name}", flush=True)
    began, holds = time.monotonic(), True
    for figure in importlib.import_module(f"benchmarks.bench_{name}").run():
        print(f"  {figure}", flush=True)
        holds = holds and getattr(figure, "holds", True)
    print(f"  ({(time.monotonic() - began) / 60:.1f} minutes)", flush=True)
    return holds


def main(names):
    if unknown := set(names) - set(KNOWN):
        return f"no benchmark named {', '.join(unknown)}; choose from {', '.join(KNOWN)}"
    if len(names) == 1:
        return 0 if run_one(names[0]) else 1
    failed = [name for name in names or KNOWN if subprocess.call([sys.executable, "-m", "benchmarks", name])]
    return f"failed or fell short: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
