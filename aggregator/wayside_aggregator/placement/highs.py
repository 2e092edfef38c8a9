"""SciPy's `milp` for variables between 0 and 1, with a starting solution and without chatter."""

import ctypes
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from wayside_aggregator.placement.network import Flags, Floats

# The start is good already and the relaxations are large, so time goes further in plain branching than in trial
# branching, heuristics or a large pool of cuts. A SciPy that lacks one of these options ignores it.
TUNING = {
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 100,
}


def relax(worth: Floats, rows: sparse.csr_array, limits: Floats, least: Flags, deadline: float) -> Floats | None:
    """The fractions x >= least that maximise worth @ x with rows @ x <= limits, or None if time runs out."""
    with _quiet():
        constraints = LinearConstraint(rows, ub=limits)
        result = milp(-worth, constraints=constraints, bounds=Bounds(least, 1), options=_time_left(deadline))
    return np.asarray(result.x) if result.success else None


def maximise(
    worth: Floats, rows: sparse.csr_array, limits: Floats, least: Flags, start: Flags, gap: float, deadline: float
) -> tuple[Flags, float]:
    """The same in whole numbers, from the feasible `start`: the best solution found, and a bound on any other's worth.

    `milp` takes no starting solution, but tries all zeros first. So each variable here says whether to differ from the
    start, and one more, fixed at 1, carries the start's worth, to which `gap` is relative.
    """
    sign = np.where(start, -1.0, 1.0)
    flipped = sparse.hstack([rows.multiply(sign), sparse.csr_array((rows.shape[0], 1))], format="csr")
    with _quiet():
        result = milp(
            -np.append(worth * sign, worth @ start),
            constraints=LinearConstraint(flipped, ub=limits - rows @ start),
            bounds=Bounds(np.append(np.zeros(len(start)), 1), np.append(~least, 1)),
            integrality=1,
            options={"mip_rel_gap": gap, **_time_left(deadline), **TUNING},
        )
    if result.x is None:
        return start, np.inf
    return start ^ (result.x[:-1] > 0.5), -float(result.mip_dual_bound)


def _time_left(deadline: float) -> dict[str, float]:
    return {"time_limit": max(deadline - time.monotonic(), 0.0)}


@contextmanager
def _quiet() -> Iterator[None]:
    """HiGHS prints some notes to standard output whatever it is told, where they would spoil the CSV."""
    kept, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")
            yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(null)
