"""The virtual vehicle of vda-5050-lib drives exported orders, and arrives when the plan says."""

import json
import subprocess
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from swarm_gym.maps import Robot, import_map
from swarm_solvers import deploy, export_plan

DRIVE = Path(__file__).with_name("drive.js")
# Above every planned speed, so that only the order holds the vehicle back.
TOP_SPEED = 5
METRES_A_FOOT = 1200 / 3937


def drive(files):
    command = ["node", DRIVE, str(TOP_SPEED), *files]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=180).stdout)


def drive_on_time(export):
    """The times of the samples, and the positions as [sample, robot, 2]."""
    run = drive(export.files)
    for route, report in zip(export.routes, run["reports"], strict=True):
        planned = route.departure + sum(leg.time for leg in route.legs)
        print(f"{route.robot}: planned {planned:.2f} s, driven {report['time']:.2f} s")
        assert (report["errors"], report["node"]) == ([], route.target)
        assert report["time"] == pytest.approx(planned, rel=0.02)
    return np.array(run["times"]), np.array(run["positions"])


def plan_along(line, crs, folder):
    """The plan of one robot from one end of a drawn line to the other."""
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "LineString", "coordinates": line}}
    drawing = {"type": "FeatureCollection", "features": [feature]}
    drawing["crs"] = {"type": "name", "properties": {"name": crs}}
    path = folder / "site.geojson"
    path.write_text(json.dumps(drawing))
    site = import_map(path, start="0", targets=["1"], robot=Robot(max_speed=2))
    return deploy(site, 1, objective="on-time")


def test_a_route_in_feet_is_driven_through_its_bends(tmp_path):
    # It sets out northwards and ends westwards, and the vehicle faces east.
    line = np.array([(0, 0), (0, 60), (-40, 90), (-40, 30), (-90, 30)]) + np.array([980_000, 200_000])
    plan = plan_along(line.tolist(), "urn:ogc:def:crs:EPSG::2263", tmp_path)
    _, positions = drive_on_time(export_plan(plan, tmp_path, "vda5050", vda_version="2.0.0"))
    trail = positions[:, 0] - positions[0, 0]
    for corner in (line - line[0]) * METRES_A_FOOT:
        assert np.linalg.norm(trail - corner, axis=1).min() < 0.5


def test_a_route_in_degrees_is_driven_in_a_local_frame(tmp_path):
    # Here a thousandth of a degree is 55.8 m eastwards, and 111.4 m northwards.
    plan = plan_along([(8, 60), (8, 60.0003), (8.0005, 60.0003)], "urn:ogc:def:crs:OGC:1.3:CRS84", tmp_path)
    _, positions = drive_on_time(export_plan(plan, tmp_path, "vda5050", vda_version="2.0.0"))
    assert positions[-1, 0] - positions[0, 0] == pytest.approx([27.9, 33.4], abs=0.1)


def test_a_staggered_team_keeps_apart(tmp_path):
    plan = deploy("office", 5, objective="on-time")
    export = export_plan(plan, tmp_path, "vda5050", vda_version="2.0.0", radius=0.75, stagger=True)
    assert export.conflicts == ()
    times, positions = drive_on_time(export)
    for first, second in combinations(range(5), 2):
        both_have_left = times > max(export.routes[first].departure, export.routes[second].departure)
        gaps = np.linalg.norm(positions[:, first] - positions[:, second], axis=1)
        # The second of the two radii is the margin for the vehicles' own small delays.
        assert gaps[both_have_left].min() > export.radius


def test_the_vehicle_refuses_a_version_that_is_not_its_own(tmp_path):
    export = export_plan(deploy("office", 5, objective="on-time"), tmp_path, "vda5050")
    (report,) = drive(export.files[:1])["reports"]
    assert "2.1.0" in json.dumps(report["errors"])
