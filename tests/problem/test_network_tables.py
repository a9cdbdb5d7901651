"""A network's tables, and the rows that are added to it."""

import pandas as pd
import pytest
import wntr
from plain_epanet import shipped
from pumped_town import TEXT, plain_run, town

import wdnrel as wr

JUNCTIONS = pd.DataFrame({"elevation": [9, 11], "demand": [4, 0]}, index=["N1", "N2"])
PIPES = pd.DataFrame(
    {"start": ["C", "N1"], "end": ["N1", "N2"], "length": 250, "diameter": 150, "roughness": 120},
    index=["new1", "new2"],
)


@pytest.mark.parametrize("name", ["Net3.inp", "ky7.inp"])
def test_tables_are_wntr_s(name):
    network = wr.Network(shipped(name))
    model = wntr.network.WaterNetworkModel(str(shipped(name)))
    assert list(network.tanks.index) == model.tank_name_list
    for tank, row in network.tanks.iterrows():
        known = model.get_node(tank)
        held = known.get_volume(known.max_level) - known.get_volume(known.min_level)
        assert row.volume * 0.3048**3 == pytest.approx(held)
        assert row.initial_level * 0.3048 == pytest.approx(known.init_level)
    heads = {name: each.base_head / 0.3048 for name, each in model.reservoirs()}
    assert network.reservoirs["head"].to_dict() == pytest.approx(heads)
    for pump, row in network.pumps.iterrows():
        known = model.get_link(pump)
        assert (row.start, row.end) == (known.start_node_name, known.end_node_name)
        if known.pump_type == "POWER":
            assert row.power * 745.7 == pytest.approx(known.power, rel=1e-4) and not row.points
        else:
            assert row.curve == known.pump_curve_name
            assert row.points[-1][1] * 0.3048 == pytest.approx(known.get_pump_curve().points[-1][1])


def test_curves_settings_and_tags():
    shape, tags = "wear 10 50\nbowl 0 0\nbowl 2 10\nbowl 4 50", "[TAGS]\nNODE B east\nLINK P main\n"
    network = town("wear 10 50", shape, "U 70 2 0 4 8 0", "U 70 2 1 3 8 0 bowl", "[END]", tags)
    assert network.tanks.volume["U"] == 25
    assert network.valves.loc["reducer"].tolist() == ["C", "E", "PRV", 100, 30, 0, "active"]
    assert network.pumps.status.tolist() == ["open", "closed"]
    assert network.junctions.tag.dropna().to_dict() == {"B": "east"}
    assert network.pumps.tag["P"] == "main" and "tag" not in network.pipes
    assert wr.benchmarks.two_loop().network.tanks.empty


def test_added_rows_run_as_if_they_had_been_typed(tmp_path):
    before = town("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 1.25")
    network = before.add(JUNCTIONS.assign(x=[1, 2], y=[3, 4], tag="east"), PIPES)
    assert network.junctions.loc["N1"].tolist() == [9, pytest.approx(4), 1, 3, "east"]
    assert network.pipes.loc["new2"].tolist() == ["N1", "N2", 250, 150, 120, 0, "open"]
    assert "N1" not in before.junctions.index
    wr.Problem(network).design().write_inp(tmp_path / "added.inp")
    typed = TEXT.replace("[RESERVOIRS]", "N1 9 2 use\nN2 11 0\n[RESERVOIRS]")  # 4 / (1.6 * 1.25)
    typed = typed.replace("[PUMPS]", "new1 C N1 250 150 120\nnew2 N1 N2 250 150 120\n[PUMPS]")
    (tmp_path / "typed.inp").write_text(typed.replace("[END]", "DEMAND MULTIPLIER 1.25"))
    added, expected = (plain_run(tmp_path / name)[0] for name in ("added.inp", "typed.inp"))
    pd.testing.assert_frame_equal(added, expected)
    assert wntr.network.WaterNetworkModel(str(tmp_path / "added.inp")).get_node("N2").tag == "east"


def test_rows_from_files_in_other_units(tmp_path):
    (tmp_path / "town.inp").write_text(TEXT)
    (tmp_path / "j.csv").write_text("ID;Elevation (ft);Demand (m3/h)\n007;100;7,2\n")
    (tmp_path / "p.csv").write_text(
        "Pipe,From,To,Length (km),Diameter (in),Roughness,Status\n010,C,007,0.5,6,130,CV\n"
    )
    network = wr.Network(tmp_path / "town.inp").add(tmp_path / "j.csv", tmp_path / "p.csv")
    assert network.junctions.loc["007"].tolist()[:2] == pytest.approx([30.48, 2])
    assert network.pipes.loc["010"].tolist() == ["C", "007", 500, 152.4, 130, 0, "check valve"]
    with pytest.raises(wr.InputError, match="input file"):
        wr.Problem(network).design().write_inp(tmp_path / "town.inp")


def test_a_network_s_own_rows_can_be_added_again():
    network = town()
    twin = network.pipes.loc[["spare"]].rename({"spare": "twin"})
    assert network.add(pipes=twin).pipes.loc["twin"].tolist() == twin.iloc[0].tolist()


@pytest.mark.parametrize(
    ("junctions", "pipes", "message"),
    [
        (JUNCTIONS.rename({"N2": "T"}), PIPES, "row 2: the network has a node 'T'"),
        (JUNCTIONS.rename({"N2": "N 2;"}), PIPES, "row 2: EPANET cannot take"),
        (JUNCTIONS.rename(columns={"demand": "flow"}), PIPES, "'demand'"),
        (JUNCTIONS.assign(pattern="night"), PIPES, "row 1: unknown pattern 'night'"),
        (JUNCTIONS.assign(x=1), PIPES, "x and y"),
        (JUNCTIONS, PIPES.iloc[:1], "N2"),
        (None, PIPES, "row 1: unknown node 'N1'"),
        (JUNCTIONS, PIPES.assign(length=[5, 0]), "row 2: .*'length'"),
        (JUNCTIONS, PIPES.assign(end="N1"), "row 2: .* starts where it ends"),
        (JUNCTIONS, PIPES.assign(roughness=0.1), "row 1: a roughness of 0.1 does not suit"),
        (JUNCTIONS, PIPES.assign(status="planned"), "unknown status"),
        (JUNCTIONS, PIPES.drop(columns="roughness"), "no roughness column"),
    ],
)
def test_a_bad_row_is_named(junctions, pipes, message):
    with pytest.raises(wr.InputError, match=message):
        town().add(junctions, pipes)
