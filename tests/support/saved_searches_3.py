"""The calls whose files of format version 3 lie in tests/data. Add, but never change one."""

from saved_searches import DATA, INNER, SIZES, Sample

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText


def grown():
    """The default loading of a file with a tank, and demands that differ by junction."""
    fire = wr.Loading(
        "fire", multiplier={"A": 0.5}, extra_flow={"A": 10}, duration=1, finest_step=None
    )
    network = wr.Network(InpText((DATA / "faults" / "snapshot_drains_tank.inp").read_text()))
    return wr.Problem(network, wr.Size(SIZES), min_pressure=30, loadings=[fire]).grown({"A": 1.1})


SAMPLES = RESULTS = {"ga_grown": Sample(INNER, {}, grown)}
