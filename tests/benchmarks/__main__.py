"""Run the named benchmarks, or all of them. Exits 1 if one fails, or a figure falls short of its bar.

Each has a process of its own, so that it inherits no memory from the one before, and its failure stops no other.
Those that measure time or memory come first, each alone on the machine. The rest then share its cores.
"""

import importlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import wayside.cli  # noqa: F401  (limits NumPy to one thread, as the command does)

KNOWN = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
# These measure accuracy or bytes, which other work on the machine does not change. The longest come first.
UNTIMED = (
    "fuzz",
    "roadside",
    "joining",
    "behaviour_sumo",
    "convoys_cities",
    "convoys",
    "matching",
    "mishaps",
    "density_roads",
    "density_sumo",
    "density",
    "slow_link",
    "signatures",
)
# Where each of those prints until it has ended.
OUTPUTS = Path("build/bench")


def run_here(name):
    """Whether all its figures hold."""
    print(f"== {name}", flush=True)
    began, holds = time.monotonic(), True
    for figure in importlib.import_module(f"benchmarks.bench_{name}").run():
        print(f"  {figure}", flush=True)
        holds = holds and getattr(figure, "holds", True)
    print(f"  ({(time.monotonic() - began) / 60:.1f} minutes)", flush=True)
    return holds


def run_in_a_process(name, output=None):
    """Whether it ran and all its figures hold."""
    return subprocess.call([sys.executable, "-m", "benchmarks", name], stdout=output, stderr=output) == 0


def run_beside_others(name):
    """The same, printed in one piece at its end."""
    OUTPUTS.mkdir(parents=True, exist_ok=True)
    with (path := OUTPUTS / f"{name}.txt").open("w") as output:
        holds = run_in_a_process(name, output)
    print(path.read_text(), end="", flush=True)
    return holds


def main(names):
    if unknown := set(names) - set(KNOWN):
        return f"no benchmark named {', '.join(unknown)}; choose from {', '.join(KNOWN)}"
    if len(names) == 1:
        return 0 if run_here(names[0]) else 1
    names = names or KNOWN
    holds = {name: run_in_a_process(name) for name in names if name not in UNTIMED}
    untimed = [name for name in UNTIMED if name in names]
    # One more than the cores, since some of them mostly wait.
    with ThreadPoolExecutor(os.cpu_count() + 1) as pool:
        holds.update(zip(untimed, pool.map(run_beside_others, untimed), strict=True))
    failed = [name for name in names if not holds[name]]
    return f"failed or fell short: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
