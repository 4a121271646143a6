import json
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from swarm_gym import ScenarioError, ScenarioWarning, load_scenario
from swarm_gym.core.floor_plan import KEEP_OUT_COLOUR
from swarm_gym.maps import Robot, import_map
from swarm_gym.rendering.layout import coordinates

HALL = np.full((50, 100), 254)  # 10 by 5 m.
ACROSS = {"start": (1, 1), "targets": [(9, 1)]}
SCALE = {"mode": "scale", "free_thresh": 0, "occupied_thresh": 1}


@pytest.fixture
def mask(tmp_path):
    """Write a white mask with boxes (left, right, bottom, top, grey) in metres from its origin."""

    def write(*boxes, name="zones", resolution=0.1, size=(10, 5), **keys):
        pixels = np.full((round(size[1] / resolution), round(size[0] / resolution)), 255, dtype=np.uint8)
        for *sides, grey in boxes:
            left, right, bottom, top = (round(side / resolution) for side in sides)
            pixels[bottom:top, left:right] = grey
        Image.fromarray(pixels[::-1]).save(tmp_path / f"{name}.pgm")
        usual = {"image": f"{name}.pgm", "resolution": resolution, "origin": [0, 0, 0], "negate": 0}
        keys = usual | {"occupied_thresh": 0.65, "free_thresh": 0.25} | keys
        (tmp_path / f"{name}.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
        return tmp_path / f"{name}.yaml"

    return write


def samples(scenario):
    """Points [edge, step, 2] along every edge."""
    ends = coordinates(scenario)[scenario.edge_ends]
    return np.linspace(ends[:, 0], ends[:, 1], 400, axis=1)


def gap_to(points, left, right, bottom, top):
    return np.linalg.norm(np.maximum(np.maximum((left, bottom) - points, points - (right, top)), 0), axis=-1)


def lanes(*ends):
    points = {0: (0.5, 1), 1: (9.5, 1), 2: (5, 4.5)}
    features = [
        {"properties": {"id": n}, "geometry": {"type": "Point", "coordinates": at}}
        for n, at in points.items()
    ]
    for u, v, *bends in ends:
        drawn = {"type": "LineString", "coordinates": [points[u], *bends, points[v]]}
        features.append({"properties": {"startid": u, "endid": v}, "geometry": drawn})
    return json.dumps({"features": features})


@pytest.mark.parametrize(
    ("box", "keys", "zone"),
    [
        ((4, 6, 0, 3), {}, (4, 6, 0, 3)),
        ((0, 2, 1, 4), {"resolution": 0.5, "origin": [4, -1, 0], "size": (2, 4)}, (4, 6, 0, 3)),
        ((5, 5.02, 0, 3), {"resolution": 0.02}, (5, 5.02, 0, 3)),
    ],
)
def test_the_whole_robot_stays_out_of_a_zone_in_any_grid(ros_map, mask, box, keys, zone):
    scenario = import_map(ros_map(HALL), keepout=mask((*box, 0), **keys), **ACROSS)
    assert 0.219 < gap_to(samples(scenario), *zone).min() < 0.5
    column, row = scenario.floor_plan.to_pixels(np.array([5.01, 1.5])).astype(int)
    assert tuple(scenario.floor_plan.colours()[-1 - row, column]) == KEEP_OUT_COLOUR


@pytest.mark.filterwarnings("ignore:.*yaw")
def test_a_mask_turns_with_its_map_and_not_by_itself(ros_map, mask):
    keepout = mask((4, 6, 0, 3, 0), origin=[0, 0, 1])
    assert gap_to(samples(import_map(ros_map(HALL), keepout=keepout)), 4, 6, 0, 3).min() > 0.219
    turned = import_map(ros_map(HALL, origin=[0, 0, math.pi / 2]), keepout=keepout)
    assert 0.219 < gap_to(samples(turned), -3, 0, 4, 6).min() < 1.5


def test_only_lethal_cells_close_the_floor(ros_map, mask):
    plain = import_map(ros_map(HALL), **ACROSS)
    with pytest.warns(ScenarioWarning, match="closes nothing"):
        assert import_map(ros_map(HALL), keepout=mask((4, 6, 0, 3, 128)), **ACROSS).edges == plain.edges
    with pytest.warns(ScenarioWarning, match=r"zones\.yaml: .*short of lethal"):
        costly = import_map(
            ros_map(HALL), keepout=mask((4, 6, 0, 3, 128), (0, 1, 4, 5, 0), **SCALE), **ACROSS
        )
    assert gap_to(samples(costly), 4, 6, 0, 3).min() == 0


@pytest.mark.parametrize(
    ("grey", "options", "speed"),
    [
        (64, {}, 0.5),
        (64, {"speed_base": 0, "speed_multiplier": 1}, 1.5),
        (204, {"speed_base": 1, "speed_multiplier": -0.01, "speed_unit": "m/s"}, 0.8),
    ],
)
def test_an_edge_is_cut_at_a_speed_zone_by_hand(load, mask, grey, options, speed):
    zone = mask((4, 6, 0, 3, grey), **SCALE)
    scenario = load(lanes((0, 1), (1, 0)), speed_mask=zone, robot=Robot(max_speed=2), start=0, **options)
    assert [(edge.u, edge.v) for edge in scenario.edges[:3]] == [("0", "z1"), ("z1", "z2"), ("z2", "1")]
    assert [edge.length for edge in scenario.edges] == pytest.approx([3.5, 2, 3.5] * 2, abs=0.08)
    assert [edge.length / edge.t_min for edge in scenario.edges] == pytest.approx([2, speed, 2] * 2)
    assert len(scenario.vertices) == 4


boxes = st.tuples(
    st.integers(0, 8), st.floats(0.1, 4), st.integers(0, 3), st.floats(0.1, 3), st.integers(30, 220)
)


@pytest.mark.filterwarnings("ignore:.*slows no edge")
@settings(max_examples=12)
@given(st.lists(boxes, min_size=1, max_size=4))
def test_no_edge_allows_more_than_any_cell_under_it(ros_map, mask, zones):
    path = mask(*((x, x + width, y, y + height, grey) for x, width, y, height, grey in zones), **SCALE)
    scenario = import_map(ros_map(HALL), speed_mask=path, **ACROSS)
    grey = np.asarray(Image.open(path.with_suffix(".pgm")))[::-1]
    columns, rows = (samples(scenario)[:, 1:-1] / 0.1).astype(int).transpose(2, 0, 1)
    allowed = 1.5 * np.rint(grey[rows, columns] / 2.55) / 100
    speeds = np.array([edge.length / edge.t_min for edge in scenario.edges])
    assert (speeds <= allowed.min(axis=1) + 1e-9).all()


def test_black_in_a_speed_mask_is_no_limit_as_in_nav2(load, mask):
    with pytest.warns(ScenarioWarning, match=r"zones\.yaml: on 1 edge.*no limit"):
        scenario = load(lanes((0, 1)), speed_mask=mask((2, 3, 0, 3, 0), (6, 7, 0, 3, 128), **SCALE))
    assert sum(edge.t_min for edge in scenario.edges) == pytest.approx(8 / 1.5 + 1 / 0.75, abs=0.06)


def test_a_route_graph_loses_the_lanes_that_enter_a_zone(load, mask):
    scenario = load(lanes((0, 1), (0, 1, (5, 4)), (0, 2), (2, 1)), keepout=mask((4, 6, 0, 3, 0)), start=0)
    assert [round(edge.length, 2) for edge in scenario.edges] == [10.82, 5.7, 5.7]


def test_masks_beside_the_map_are_mentioned_but_not_those_of_another(ros_map, mask):
    path = ros_map(HALL)
    ours = mask((4, 6, 0, 3, 0), name="floor_keepout")
    mask(name="cellar")
    mask(name="cellar_speed")
    with pytest.warns(ScenarioWarning, match=r"floor_keepout\.yaml .*mask.*`keepout="):
        import_map(path)
    with warnings.catch_warnings(action="error"):
        assert "Keep-out zones: 6.0 square metres" in import_map(path, keepout=ours).description


def test_masks_that_cannot_be_obeyed_are_refused(ros_map, load, mask):
    zone = mask((0, 10, 0, 5, 0))
    for options, message in [
        ({"keepout": zone}, r"zones\.yaml: .*all free space"),
        ({"keepout": zone.with_suffix(".pgm")}, r"zones\.pgm: .*YAML"),
        ({"speed_base": 50}, "`speed_base` needs `speed_mask`"),
        ({"speed_mask": zone, "speed_unit": "m/s"}, "m/s need `speed_base`"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            import_map(ros_map(HALL), **options)
    with pytest.raises(ScenarioError, match="`keepout` needs a ROS map"):
        load("u,v,length\na,b,1\n", keepout=zone)


def test_the_command_takes_both_masks_and_spares_their_images(cli, ros_map, mask, tmp_path):
    flags = "--keepout", mask((4, 6, 0, 3, 0)), "--speed-mask", mask((0, 3, 0, 5, 128), name="b", **SCALE)
    assert cli("import", ros_map(HALL), *flags, "-o", tmp_path / "site.json").status == 0
    assert {round(e.length / e.t_min, 6) for e in load_scenario(tmp_path / "site.json").edges} == {0.75, 1.5}
    assert cli("draw", tmp_path / "site.json", "-o", tmp_path / "site.svg").status == 0
    assert all(key in (tmp_path / "site.svg").read_text() for key in ("keep out", "speed limit"))
    assert "is an input" in cli("import", ros_map(HALL), *flags, "-o", tmp_path / "b.pgm").err


@pytest.mark.filterwarnings("ignore::swarm_gym.ScenarioWarning")
def test_the_depot_keeps_out_of_its_zones(maps):
    folder = maps / "ros/nav2_depot"
    scenario = import_map(folder / "depot.yaml", keepout=folder / "depot_keepout.yaml")
    columns, rows = (samples(scenario) / 0.05).astype(int).T
    assert np.asarray(Image.open(folder / "depot_keepout.pgm"))[::-1][rows, columns].min() > 0
