"""Time single-pipe criticality against the same study through WNTR's EpanetSimulator.

Both close each pipe in turn at the time of greatest demand, solve pressure-driven on one core, and
total the demand lost, in CPU time. Reading the file is not timed, and WNTR reuses its model between
pipes. The exit status is 1 if a ratio is under 30 or the studies differ by 0.5% of total demand.

Tanks start at least a hundredth full, since WNTR's EPANET 2.2 lets a small flow leave an empty tank
and 2.3 does not.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
import wntr

import wdnrel as wr

NETWORKS = Path(wntr.__file__).parent / "library" / "networks"
PSI, METRES_PER_PSI = 35, 0.3048 / 0.4333
LEAST_RATIO, MOST_DIFFERENCE = 30, 0.005


def through_wntr(model: wntr.network.WaterNetworkModel, pipes: list[str], prefix: str) -> pd.Series:
    """By pipe, the share of demand lost."""
    options = model.options.hydraulic

    def delivered() -> pd.Series:
        results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=prefix)
        return results.node["demand"].iloc[0][model.junction_name_list].clip(lower=0)

    demand = delivered()
    options.demand_model, options.minimum_pressure = "PDA", 0
    options.required_pressure = PSI * METRES_PER_PSI
    lost = {}
    for name in pipes:
        pipe = model.get_link(name)
        status, check_valve = pipe.initial_status, pipe.check_valve
        controls = {
            label: control
            for label, control in model.controls()
            if any(action.target()[0] is pipe for action in control.actions())
        }
        for label in controls:
            model.remove_control(label)
        pipe.initial_status, pipe.check_valve = wntr.network.LinkStatus.Closed, False
        # At the huge heads of a throttled constant-power pump, EPANET gives more than is asked.
        lost[name] = 1 - delivered().clip(upper=demand).sum() / demand.sum()
        pipe.initial_status, pipe.check_valve = status, check_valve
        for label, control in controls.items():
            model.add_control(label, control)
    return pd.Series(lost)


def compare(name: str, every: int) -> bool:
    network = wntr.network.WaterNetworkModel(str(NETWORKS / f"{name}.inp"))
    for _, tank in network.tanks():
        tank.init_level = max(tank.init_level, 0.99 * tank.min_level + 0.01 * tank.max_level)
    design = wr.Problem(network, min_pressure=PSI, loadings=[wr.Loading("base")]).design()
    model = design.to_wntr("base")
    pipes = model.pipe_name_list[::every]
    wr.criticality(design, links=pipes[:1])  # loads the compiled loop and opens the project

    start = time.process_time()
    ours = wr.criticality(design, links=pipes, workers=1)["share_lost"]
    our_seconds = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        theirs = through_wntr(model, pipes, str(Path(folder) / "study"))
        their_seconds = time.process_time() - start

    ratio, difference = their_seconds / our_seconds, (ours - theirs).abs().max()
    print(
        f"{name}: {len(pipes)} pipes, wdnrel {our_seconds:.3f} s, WNTR {their_seconds:.1f} s, "
        f"ratio {ratio:.0f}, greatest difference {difference:.1e} of total demand"
    )
    return ratio >= LEAST_RATIO and difference < MOST_DIFFERENCE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["Net3", "ky4"])
    parser.add_argument("--every", type=int, default=1, help="close only every n-th pipe")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    passed = [compare(name, arguments.every) for name in arguments.networks]
    sys.exit(0 if all(passed) else 1)
