"""An emulated scale and a late camera with no `delay_s`: plates on their own vehicle and on another, by traffic."""

import numpy as np

from benchmarks import Figure
from support.late_devices import late_site, run_late, score

# Seeds up to 35 were in sight while the learning was written.
SEEDS, LAG_S = range(41, 46), (5, 8)


def run():
    for stamps in ("fine", "whole", "none"):
        for flow_vph in (300, 1200, 1800, 2400, 3000):
            sites = [late_site(LAG_S, stamps=stamps, flow_vph=flow_vph, seed=seed) for seed in SEEDS]
            right, wrong = 100 * np.mean([score(each[0], run_late(*each)) for each in sites], axis=0)
            name, has_bar = f"stamps {stamps}, a vehicle every {3600 / flow_vph:g} s", flow_vph <= 1200
            yield Figure(f"{name}: right", right, "%", at_least=90 if has_bar and stamps != "none" else None)
            yield Figure(f"{name}: wrong", wrong, "%", at_most=1 if has_bar else None)
