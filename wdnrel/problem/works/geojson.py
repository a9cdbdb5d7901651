"""A design as GeoJSON: lines for links and points for nodes, with works and results."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wdnrel.errors import InputError, unknown, warn
from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.inp.text import bends
from wdnrel.problem.batch import Batch
from wdnrel.problem.network import Network
from wdnrel.problem.solution import Solution
from wdnrel.support.by_id import as_id, is_mapping
from wdnrel.support.display import listed

Features = dict[str, dict[str, Any]]  # their properties, by id
_INDEX_NAMES = dict.fromkeys(("junction", "hydrant", "node", "tank"), "node")
_INDEX_NAMES |= dict.fromkeys(("pipe", "link", "pump", "valve"), "link")
_NODE_KINDS = {codes.JUNCTION: "junction", codes.RESERVOIR: "reservoir", codes.TANK: "tank"}
_LINK_KINDS = {codes.CHECK_VALVE: "pipe", codes.PIPE: "pipe", codes.PUMP: "pump"}
_DEGREE_PLACES = 8  # a millimetre


def check_map(network: Network, crs: Any) -> None:
    """Raise unless the network has coordinates, and they make sense in `crs`."""
    places, name = network._model.structure.coordinates, network._inp.name
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        raise InputError(f"{name} has no [COORDINATES], so there is no map to write; add them.")
    if crs is not None and not (np.abs(_in_degrees(places, crs)) <= [180, 90]).all():
        raise InputError(f"The coordinates of {name} lie off the Earth in {crs}; check `crs`.")


def geojson_of(design: Batch, solution: Solution, crs: Any, data: Any) -> bytes:
    """The whole file, for a batch's first design and its solution in one loading."""
    working = design.working
    structure, name = working.structure, working.network._inp.name
    check_map(working.network, crs)
    links = _links(design)
    nodes = _nodes(design, links)
    placed = _add_works(design, links, nodes)
    _add_results(solution, links, nodes)
    for table, columns in _tables(data):
        _add_data(table, columns, links, nodes, placed)
    places = {node: structure.coordinates[structure.node_index[node]] for node in nodes}
    unplaced = [node for node, place in places.items() if not np.isfinite(place).all()]
    via = bends(working.network._inp)
    paths = [
        np.array(
            [places[link["start"]], *via.get(link.get("beside", pipe), ()), places[link["end"]]]
        )
        for pipe, link in links.items()
    ] + [place[None] for place in places.values()]
    if crs is not None:
        points = _in_degrees(np.concatenate(paths), crs)
        _warn_if_astray(points, crs, name)
        paths = np.split(points, np.cumsum([len(path) for path in paths])[:-1])
    else:
        warn(
            f"With no `crs`, the GeoJSON keeps the coordinates of {name}, which a GIS will take "
            "for longitude and latitude. Name their system, as in crs='EPSG:3089', to convert them."
        )
    if unplaced:
        warn(
            f"{name} has no coordinates for {listed('node', unplaced)}. They and their links are "
            "written without a geometry."
        )
    units = structure.units
    about = {
        "type": "FeatureCollection",
        "description": f"Results are for loading {solution._case.name!r}. Coordinates are "
        + ("those of the INP file, unconverted." if crs is None else "longitude and latitude."),
        "units": {
            k: getattr(units, k) for k in ("length", "diameter", "flow", "pressure", "velocity")
        },
    }
    features = map(_feature, [*links.values(), *nodes.values()], paths)
    lines = ",\n".join(json.dumps(each, ensure_ascii=False, allow_nan=False) for each in features)
    return f'{json.dumps(about)[:-1]}, "features": [\n{lines}\n]}}\n'.encode("utf-8", "replace")


def _feature(properties: dict[str, Any], path: np.ndarray) -> dict[str, Any]:
    kind, points = ("LineString", path) if len(path) > 1 else ("Point", path[0])
    geometry = {"type": kind, "coordinates": points.tolist()} if np.isfinite(path).all() else None
    plain = {name: _plain(value) for name, value in properties.items()}
    return {"type": "Feature", "properties": plain, "geometry": geometry}


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    import pandas as pd

    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if pd.isna(value) is True else str(value)


def _links(design: Batch) -> Features:
    structure, links = design.working.structure, {}
    diameter, roughness = (
        design.block(block)[0] for block in (parameters.DIAMETER, parameters.ROUGHNESS)
    )
    for at in np.flatnonzero(design.built()[0]):
        links[structure.links[at]] = link = {
            "id": structure.links[at],
            "kind": _LINK_KINDS.get(structure.link_kind[at], "valve"),
            "start": structure.nodes[structure.start[at]],
            "end": structure.nodes[structure.end[at]],
            "action": "keep",
            "cost": 0.0,
        }
        if structure.is_pipe[at]:
            link |= {"length": structure.length[at], "roughness": roughness[at]}
        if link["kind"] != "pump":
            link["diameter"] = diameter[at]
    return links


def _nodes(design: Batch, links: Features) -> Features:
    """All but the tanks that the design does not build."""
    structure = design.working.structure
    own = design.working.network._model.structure.node_index
    linked = {link[end] for link in links.values() for end in ("start", "end")}
    elevation, floors = structure.elevation.copy(), design.block(parameters.TANK_FLOOR)[0]
    np.copyto(elevation[structure.junction_count :], floors, where=~np.isnan(floors))
    return {
        name: {"id": name, "kind": _NODE_KINDS[kind], "elevation": height}
        for name, kind, height in zip(structure.nodes, structure.node_kind, elevation, strict=True)
        if name in own or name in linked
    }


def _add_works(design: Batch, links: Features, nodes: Features) -> Features:
    """Return the feature of each row of the design's table. A duplicate is a line of its own."""
    working, placed = design.working, {}
    for part, span in working.genes.shares:
        for name, row in part.rows(design.genes[0, span]).items():
            features = [
                _feature_of(element, row, links, nodes)
                for element in part.elements_of(name, design.genes[0, span])
            ]
            if row["action"] == "duplicate":
                features = [links[working.pipes.duplicates[name]]]
                features[0]["beside"] = name
            placed[name] = features[0]
            if row["action"] not in ("keep", "as in file", "unbuilt"):
                for feature in features:
                    _add_work(feature, row if feature is features[0] else row | {"cost": 0.0})
    return placed


def _feature_of(
    element: str, row: dict[str, Any], links: Features, nodes: Features
) -> dict[str, Any]:
    """A tank and a pipe may share an id."""
    on_tank = "length" not in row and nodes.get(element, {}).get("kind") == "tank"
    on_link = element in links and not (on_tank and links[element]["kind"] == "pipe")
    return (links if on_link else nodes).get(element, {})


def _add_work(feature: dict[str, Any], row: dict[str, Any]) -> None:
    earlier = [feature["action"]] if feature.get("action", "keep") != "keep" else []
    action, cost = ", ".join([*earlier, row["action"]]), feature.get("cost", 0) + row["cost"]
    feature |= {key.split(" (")[0].replace(" ", "_"): value for key, value in row.items()}
    feature |= {"action": action, "cost": cost}


def _add_results(solution: Solution, links: Features, nodes: Features) -> None:
    """Over an extended period, the lowest pressures and the greatest flows."""
    if not solution.converged:
        warn("EPANET does not converge on this design, so the GeoJSON has no pressures or flows.")
        return
    results = {"pressure": nodes, "head": nodes, "flow": links, "velocity": links}
    for name, features in results.items():
        values = getattr(solution, name)
        if values.ndim == 2:
            values = values.min() if features is nodes else values.apply(lambda v: max(v, key=abs))
        for element, value in values.items():
            features[element][name] = value
    for junction, demand in zip(solution._structure.junctions, solution._case.demand, strict=True):
        nodes[junction]["demand"] = demand


def _tables(data: Any) -> Iterator[tuple[Any, dict]]:
    """Each table or column that was given, with its columns by name."""
    if isinstance(data, list | tuple):
        for each in data:
            yield from _tables(each)
    elif isinstance(data, Mapping) and all(map(is_mapping, data.values())):
        for column, values in data.items():
            yield values, {column: values}
    elif hasattr(data, "columns"):
        yield data, dict(data.items())
    elif hasattr(data, "index") and is_mapping(data):
        yield data, {"value" if data.name is None else data.name: data}
    elif data is not None:
        raise InputError(
            "`data` is a DataFrame or a Series by id, a dict of columns such as "
            "{'age': {'P-1': 40}}, or a list of those."
        )


def _add_data(table: Any, given: dict, links: Features, nodes: Features, works: Features) -> None:
    labels = getattr(table, "index", None)
    if labels is not None and not labels.is_unique:
        raise InputError(f"`data` has more than one row for {labels[labels.duplicated()][0]!r}.")
    index = getattr(labels, "name", None)
    columns = {
        str(name): {as_id(key, "data"): value for key, value in column.items()}
        for name, column in given.items()
    }
    # Hydrants that open together share a row, which is named "5, 6".
    ids = {key: key.split(", ") for column in columns.values() for key in column}
    names = [name for group in ids.values() for name in group]
    kinds = {"link": links, "node": nodes}
    fits = [kind for kind, known in kinds.items() if all(name in known for name in names)]
    if index == "id" and all(name in works for name in names):  # as in a design's own tables
        kinds = {"work": works}
    elif index in _INDEX_NAMES:
        kinds = {_INDEX_NAMES[index]: kinds[_INDEX_NAMES[index]]}
    elif len(fits) == 1:
        kinds = {fits[0]: kinds[fits[0]]}
    elif both := [name for name in names if name in links and name in nodes]:
        raise InputError(
            f"`data`: {both[0]!r} is the id of both a node and a link. Say which is meant by "
            "naming the index, as in table.rename_axis('junction') or 'pipe'."
        )
    known = {name: feature for each in kinds.values() for name, feature in each.items()}
    for name in (name for name in names if name not in known):
        raise unknown(" or ".join(kinds), name, known, "data")
    for column, values in columns.items():
        for key, value in values.items():
            for feature in (known[name] for name in ids[key]):
                # What the design itself says is never overwritten.
                clash = column in feature and _plain(feature[column]) != _plain(value)
                feature[f"data_{column}" if clash else column] = value


def _in_degrees(points: np.ndarray, crs: Any) -> np.ndarray:
    import pyproj

    try:
        convert = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except (pyproj.exceptions.ProjError, TypeError, ValueError):
        raise InputError(
            f"crs={crs!r} is not a coordinate system that can be converted to longitude and "
            "latitude. Give a code such as 'EPSG:3089'."
        ) from None
    return np.column_stack(convert.transform(*points.T)).round(_DEGREE_PLACES)


def _warn_if_astray(degrees: np.ndarray, crs: Any, name: str) -> None:
    """More than a degree outside a system's area, feet have likely been taken for metres."""
    import pyproj

    source = pyproj.CRS.from_user_input(crs)
    if (area := source.area_of_use) is not None:
        east, north = degrees[np.isfinite(degrees).all(axis=1)].T
        inside = (east - area.west + 1) % 360 <= ((area.east - area.west) % 360 or 360) + 2
        if not (inside & (north > area.south - 1) & (north < area.north + 1)).all():
            warn(f"Some of {name} lies outside the area that {source.name} is for; check `crs`.")
