import pickle

import gymnasium
import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from swarm_gym import Scenario, ScenarioError, Vertex, load_scenario
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.rendering.renderer import Renderer
from tests.gym.sampling import scenario_of, sure

DEPLOY = "SwarmGym/Deploy-v0"
BLUE = "#1f6feb"
RED = "#d73027"
PINK = "#d6338f"

LINE = Scenario(
    name="line",
    vertices=[Vertex("s", 0, 0), Vertex("a", 4, 0), Vertex("g", 8, 2)],
    edges=[sure("s", "a", 2), sure("a", "g", 3), sure("a", "s", 1, success=0.0)],
    directed=True,
    start="s",
    targets=["g", "a"],
    time_step=1,
    deadline=10,
)


def centre_of(frame, colour):
    """The row and column in the middle of that colour, below the header."""
    matches = np.abs(frame[60:] / 255 - to_rgb(colour)).max(axis=2) < 0.01
    return np.argwhere(matches).mean(axis=0) if matches.any() else None


def frames(mode, actions, scenario=LINE, env_id=DEPLOY):
    env = gymnasium.make(env_id, scenario=scenario, render_mode=mode)
    env.reset(seed=0)
    return [env.render()] + [(env.step(action), env.render())[1] for action in actions]


@pytest.mark.parametrize("env_id", [DEPLOY, "SwarmGym/OnTime-v0"])
def test_text_follows_the_robot(env_id):
    assert frames("ansi", [0, 0], env_id=env_id) == [
        "line, time 0 of 10: at s, bound for g\n",
        "line, time 2 of 10: at a, bound for g\n",
        "line, time 5 of 10: arrived at g\n",
    ]
    assert frames("ansi", [0, 1], env_id=env_id)[-1] == "line, time 3 of 10: failed between a and s\n"


def test_text_lists_few_robots_and_counts_many():
    team = np.array([[2, 2, 1], [2, 3, 0], [1, 2, -1], [5, 3, 0]])
    assert Renderer(LINE, "ansi").render(*team).splitlines() == [
        "line, time 5 of 10: 1 of 2 targets reached; 1 arrived, 1 under way, 1 failed",
        "  robot 0, time 5: arrived at g",
        "  robot 1, time 3: failed between a and s",
        "  robot 2, time 0: at s, bound for a",
    ]
    assert Renderer(LINE, "ansi").render(*np.tile(team, 100)).splitlines()[1:] == [
        "  for a: 0 arrived, 100 under way, 0 failed",
        "  for g: 100 arrived, 0 under way, 100 failed",
    ]


def test_a_target_that_no_robot_drew_still_counts_as_one_to_reach():
    text = Renderer(LINE, "ansi").render([1, 1], [1, 1], [0, 0], [2, 2])
    assert "1 of 2 targets reached" in text


def test_pictures_put_robot_and_failure_in_their_places():
    at_start, at_a, failed = frames("rgb_array", [0, 1])
    assert at_start.dtype == np.uint8
    assert at_start.shape == failed.shape
    assert (at_start.shape[0] % 16, at_start.shape[1] % 16, at_start.shape[2]) == (0, 0, 3)
    start = centre_of(at_start, BLUE)
    a = centre_of(at_a, BLUE)
    assert start == pytest.approx(centre_of(failed, PINK), abs=4)  # The map's own mark for the start.
    assert a == pytest.approx([start[0], at_a.shape[1] / 2], abs=2)
    assert centre_of(failed, RED) == pytest.approx((start + a) / 2, abs=2)
    assert centre_of(at_a, RED) is None
    assert centre_of(failed, BLUE) is None


def test_pictures_show_the_floor_plan():
    plan = FloorPlan.from_pixels(np.zeros((4, 10), dtype=np.uint8), 1.0, (-1, -1, 0))
    (bare,), (walled,) = frames("rgb_array", []), frames("rgb_array", [], LINE.replace(floor_plan=plan))
    assert (bare == 128).all(axis=2).mean() < 0.01
    assert (walled == 128).all(axis=2).mean() > 0.5


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    name = "<b>$\\nosuch$</b>\x1b[2J"
    scenario = scenario_of(sure("s", name, 1), sure(name, "g", 1), name=name)
    assert frames("ansi", [0], scenario)[1].count("<b>$\\nosuch$</b>\\x1b[2J") == 2
    assert frames("rgb_array", [0], scenario)[1].ndim == 3  # Read as mathematics, the name would raise.


@pytest.mark.filterwarnings("error")
def test_human_mode_prints_every_step_where_no_window_can_open(capsys):
    matplotlib.use("agg")
    env = gymnasium.make(DEPLOY, scenario=LINE, render_mode="human")
    env.reset()
    env.step(0)
    assert capsys.readouterr().out == "".join(frames("ansi", [0]))
    assert pickle.loads(pickle.dumps(env)).render() is None
    env.close()
    env.close()


def test_an_env_that_has_drawn_still_pickles():
    env = gymnasium.make(DEPLOY, scenario=LINE, render_mode="rgb_array")
    env.reset()
    np.testing.assert_equal(env.render(), pickle.loads(pickle.dumps(env)).render())


def test_a_missing_mode_warns_and_an_unknown_one_is_refused():
    with pytest.warns(UserWarning, match="render_mode"):
        assert frames(None, []) == [None]
    with pytest.raises(ScenarioError, match=r"render_mode.*'svg'"):
        Renderer(LINE, "svg")


def test_record_video_writes_a_frame_for_each_step(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gymnasium.make(DEPLOY, scenario=load_scenario("two-routes"), render_mode="rgb_array")
    env = gymnasium.wrappers.RecordVideo(env, tmp_path / "videos")
    env.reset(seed=0)
    env.step(1)
    env.step(0)
    height, width, _ = env.render().shape
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    with moviepy.VideoFileClip(video) as clip:
        assert (clip.size, clip.fps, clip.n_frames) == ([width, height], 4, 3)
