"""`write_geojson`, as GeoPandas reads it."""

import json
import warnings

import geopandas
import pandas as pd
import pytest
import village
from plain_epanet import shipped

import wdnrel as wr

# Junctions and pipes share ids that look like numbers, dates or markup.
TEXT = """[JUNCTIONS]
007 10 8
1e3 12 12
É</b>" 14 5
[RESERVOIRS]
1 62
[PIPES]
1 1 007 900 150 120
007 007 1e3 700 100 120
2020-01-02 1e3 É</b>" 300 100 120
[COORDINATES]
1 500000 0
007 500900 0
1e3 500900 700
É</b>" 501200 700
[VERTICES]
007 501000 200
007 501000 500
[OPTIONS]
UNITS LPS
"""
UTM = "EPSG:32631"  # whose point (500000, 0) is 3 degrees east, on the equator


@pytest.fixture
def design(tmp_path):
    return designed(tmp_path, TEXT)


def designed(folder, text):
    (folder / "town.inp").write_text(text, encoding="utf-8")
    problem = wr.Problem(
        folder / "town.inp", wr.Rehabilitate(duplicate=village.PIPES), min_pressure=30
    )
    return problem.design({"007": ("duplicate", 150)})


def written(design, folder, **options):
    design.write_geojson(folder / "map.geojson", **options)
    table = geopandas.read_file(folder / "map.geojson")
    is_link = table.kind.isin(["pipe", "pump", "valve"])
    return table[is_link].set_index("id"), table[~is_link].set_index("id")


def test_works_results_and_vertices_arrive_in_degrees(design, tmp_path):
    links, nodes = written(design, tmp_path, crs=UTM)
    assert sorted(links.index) == ["007", "007_dup", "1", "2020-01-02"]
    assert list(nodes.index) == ["007", "1e3", 'É</b>"', "1"]
    assert nodes.geometry["1"].coords[0] == (3, 0)
    assert list(links.to_crs(UTM).geometry["007_dup"].coords) == [
        pytest.approx(point, abs=0.01)
        for point in [(500900, 0), (501000, 200), (501000, 500), (500900, 700)]
    ]
    assert list(links.loc["007_dup", ["action", "diameter", "beside"]]) == ["duplicate", 150, "007"]
    assert list(links.loc["007", ["action", "diameter"]]) == ["keep", 100]
    assert links.cost.sum() == design.cost
    solution = design.solve()
    assert links.flow.to_dict() == pytest.approx(solution.flow.to_dict())
    assert nodes.pressure.dropna().to_dict() == pytest.approx(solution.pressure.to_dict())


def test_without_a_crs_it_keeps_the_coordinates_and_says_so(design, tmp_path):
    with pytest.warns(wr.WdnrelWarning, match="keeps the coordinates"):
        nodes = written(design, tmp_path)[1]
    assert nodes.geometry["1e3"].coords[0] == (500900, 700)
    assert "unconverted" in json.loads((tmp_path / "map.geojson").read_bytes())["description"]


def test_data_goes_to_the_right_kind_of_element(design, tmp_path):
    fires = wr.fire_capacity(design, ["007", "1e3"], 20, 14)
    ages = pd.Series({"007": 80, "1": 40}, name="age").rename_axis("pipe")
    data = [fires, design.explain(), ages, {"elevation": {"1e3": 99.0}}]
    links, nodes = written(design, tmp_path, crs=UTM, data=data)
    assert nodes.design_flow.dropna().to_dict() == pytest.approx(fires.design_flow.to_dict())
    assert links.design_flow.isna().all() and nodes.age.isna().all()
    assert links.age.dropna().to_dict() == ages.to_dict()
    assert list(links.shortfall.dropna().index) == ["007_dup"]
    assert list(nodes.loc["1e3", ["elevation", "data_elevation"]]) == [12, 99]


def test_a_node_with_no_place_has_no_geometry(tmp_path):
    with pytest.warns(wr.WdnrelWarning, match="no coordinates for node 1\\."):
        links, nodes = written(
            designed(tmp_path, TEXT.replace("1 500000 0\n", "")), tmp_path, crs=UTM
        )
    assert (
        list(links.index[links.geometry.isna()])
        == list(nodes.index[nodes.geometry.isna()])
        == ["1"]
    )


def test_only_built_tanks_appear_and_a_day_shows_its_lowest_pressure(tmp_path):
    design = village.village().design({"C_tank": village.TANK})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        links, nodes = written(design, tmp_path)
    assert list(nodes.index[nodes.kind == "tank"]) == ["T", "C_tank"]
    assert links.cost.sum() + nodes.cost.sum() == pytest.approx(design.table().cost.sum())
    assert nodes.pressure["C"] == pytest.approx(design.solve().pressure["C"].min())


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_equipment_shows_on_its_own_tank_or_pump(tmp_path):
    standby = wr.StandbyPower({"works": "P"}, costs={100: 300}, power=30)
    problem = village.village([standby, wr.EnlargeTank(["T"], costs={100: 2e4})], energy=None)
    design = problem.design({k: True if "P" in k else 100 for k in problem.design().choices})
    links, nodes = written(design, tmp_path, data=design.explain())
    assert (links.cost["P"], nodes.cost["T"]) == (300, 2e4)
    assert list(nodes.shortfall.dropna().index) == ["T"]


def test_a_system_for_another_region_draws_a_warning(design, tmp_path):
    with pytest.warns(wr.WdnrelWarning, match="outside the area"):
        written(design, tmp_path, crs="EPSG:3089")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("town.inp", {}, "is the input file"),
        ("map.shp", {}, "GEOJSON only"),
        ("map.geojson", {"crs": "nowhere"}, "not a coordinate system"),
        ("map.geojson", {"crs": 4326}, "off the Earth"),
        ("map.geojson", {"data": {"age": {"007": 1}}}, "both a node and a link"),
        ("map.geojson", {"data": {"age": {"8": 1}}}, "unknown link or node '8'"),
        ("map.geojson", {"data": {"007": 1}}, "a dict of columns"),
        ("map.geojson", {"data": pd.Series([1, 2], ["1e3", "1e3"])}, "more than one row"),
    ],
)
def test_bad_input_writes_nothing(design, tmp_path, name, options, message):
    with pytest.raises(wr.InputError, match=message):
        design.write_geojson(tmp_path / name, **options)
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == [TEXT]


def test_a_file_with_no_map_is_refused(tmp_path):
    design = designed(tmp_path, TEXT.partition("[COORDINATES]")[0] + "[OPTIONS]\nUNITS LPS\n")
    with pytest.raises(wr.InputError, match="no \\[COORDINATES\\]"):
        design.write_geojson(tmp_path / "map.geojson")


@pytest.mark.filterwarnings("ignore:With no `crs`")
def test_a_choice_lies_on_the_pipes_of_the_option_taken(tmp_path):
    renewed = {"11": {"diameter": 20}, "12": {"roughness": 140}}
    choice = wr.Choice("main", {"west": (5, {"10": {"diameter": 20}}), "east": (7, renewed)})
    design = wr.Problem(shipped("Net1.inp"), choice).design({"main": "east"})
    design.write_geojson(tmp_path / "works.geojson")
    features = json.loads((tmp_path / "works.geojson").read_text())["features"]
    works = [each["properties"] for each in features if "option" in each["properties"]]
    assert [(each["id"], each["cost"]) for each in works] == [("11", 7), ("12", 0)]
