"""Run the named benchmarks, or all of them. Exits 1 if a figure falls short of its bar."""

import importlib
import sys
from pathlib import Path

import wayside.cli  # noqa: F401  (limits NumPy to one thread, as the command does)

known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(known)}")
short = 0
for name in sys.argv[1:] or known:
    print(f"== {name}", flush=True)
    for figure in importlib.import_module(f"benchmarks.bench_{name}").run():
        print(f"  {figure}", flush=True)
        short += getattr(figure, "holds", True) is False
sys.exit(1 if short else 0)
