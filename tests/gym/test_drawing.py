from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.quiver import Quiver

from swarm_gym import Edge, ScenarioError, Table, Vertex
from swarm_gym.rendering.drawing import (
    draw_flow,
    draw_losses,
    draw_scenario,
    edge_flows,
    map_figure,
    save_figure,
)
from tests.gym.sampling import scenario_of, sure

SCENARIO = scenario_of(Edge("s", "$a$", 2, 6, Table([2], [1.0])), sure("$a$", "g", 1), sure("s", "g", 9))


def test_flows_and_speeds_by_hand():
    # The moves are s to $a$ in 2, 3, 4, 5 and 6, then s to g, then $a$ to g.
    edges, flows, speeds = edge_flows(SCENARIO, np.array([0.6, 0, 0, 0, 0.2, 0.001, np.inf]))
    assert edges.tolist() == [0, 1]
    assert flows[0] == pytest.approx(0.8)
    assert speeds == pytest.approx([0.75, 0.5])


def test_a_drawing_keeps_names_as_text(tmp_path):
    figure, (axes,) = map_figure(SCENARIO)
    draw_scenario(axes, SCENARIO)
    assert len(draw_flow(axes, SCENARIO, np.array([1.0, 0, 0, 0, 0, 0, 1])).get_segments()) == 2
    assert ("$a$", False) in [(text.get_text(), text.get_parse_math()) for text in axes.texts]
    save_figure(figure, tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ScenarioError, match=r"map\.json: .*\.png"):
        save_figure(figure, tmp_path / "map.json")


@pytest.mark.filterwarnings("error")
def test_a_letter_that_the_default_font_lacks_comes_from_another(tmp_path):
    # Matplotlib warns of a letter that it cannot draw. It ships this one in STIX, and not in DejaVu.
    scenario = SCENARIO.replace(name="\N{HIRAGANA LETTER NO}")
    figure, (axes,) = map_figure(scenario)
    draw_scenario(axes, scenario)
    save_figure(figure, tmp_path / "map.png")
    assert len(axes.title.get_fontfamily()) == 2


def test_labels_in_a_crowd_do_not_overlap_and_the_start_and_target_keep_theirs():
    points = np.random.default_rng(0).normal(size=(120, 2)) ** 3
    scenario = scenario_of(sure("s", "g", 1), *(sure("s", f"shelf {n}", 1) for n in range(118)))
    placed = [Vertex(vertex.id, *point) for vertex, point in zip(scenario.vertices, points, strict=True)]
    scenario = scenario.replace(vertices=placed)
    figure, (axes,) = map_figure(scenario)
    draw_scenario(axes, scenario, ids=True)
    FigureCanvasAgg(figure).draw()
    shown = {text.get_text(): text.get_window_extent() for text in axes.texts if text.get_visible()}
    assert {"s", "g"} <= shown.keys()
    assert 30 < len(shown) < 120
    assert not any(first.overlaps(second) for first, second in combinations(shown.values(), 2))


def test_only_edges_without_an_opposite_get_an_arrow():
    scenario = scenario_of(sure("s", "a", 1), sure("a", "s", 1), sure("a", "g", 1)).replace(directed=True)
    _, (axes,) = map_figure(scenario)
    draw_scenario(axes, scenario)
    assert [arrows.N for arrows in axes.collections if isinstance(arrows, Quiver)] == [1]


def test_losses_are_drawn_along_the_bends_of_the_edges_that_lose():
    bent = Edge("s", "g", 1, 1, Table([1], [0.5]), bends=[(1, 2)])
    vertices = [Vertex("s", 0, 0), Vertex("g", 2, 0)]
    scenario = scenario_of(sure("s", "g", 2)).replace(vertices=vertices, edges=[sure("s", "g", 2), bent])
    _, (axes,) = map_figure(scenario)
    lines = draw_losses(axes, scenario, np.array([0.0, 0.5]), ["s"])
    assert [line.tolist() for line in lines.get_segments()] == [[[0, 0], [1, 2], [2, 0]]]
    assert [(text.get_text(), text.get_position()) for text in axes.texts] == [("1", (0, 0))]
