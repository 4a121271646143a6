"""On two-routes, a share d of detours succeeds with 0.7 + 0.28 d in 4 + 8 d. The deadline is 10."""

import csv
import json
from pathlib import Path

import pytest

from swarm_experiments.bench.metrics import gain
from swarm_experiments.bench.scores import keeps_deadline
from swarm_experiments.bench.scoring import Score

LEARNER = """
def train(task, shares=(0.75,), spend=0):
    env = task.make_env()
    for _ in range(spend):
        env.reset()
        env.step(0)
    for place, share in enumerate(shares, 1):
        task.report(place * task.steps // len(shares), [[1 - share, share]] * 4)
"""


@pytest.fixture
def bench(project, cli, in_process, no_pictures):
    def run(*arguments):
        result = cli("bench", "two-routes", "--algo=mine:train", "--steps=100", "--out=out", *arguments)
        assert result.status == 0, result.err
        return result

    project("mine.py", LEARNER)
    return run


def test_training_figures_by_hand_and_in_tensorboard(bench):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    arguments = "--set=shares=[0, 0.75, 1, 0.75, 0.7]", "--set=spend=100", "--json"
    printed = json.loads(bench(*arguments, "--tensorboard=live").out)
    (run,), (rule,) = printed["runs"], printed["rule"]
    expected = {
        "cumulative_regret": 20 * (0.21 + 0.014),
        "cumulative_violation": 20 * 0.2,
        "steps_to_near_optimum": 80,
        "gain": 1 - 0.014 / 0.21,
        "steps_taken": 100,
        "overspent": False,
        "observation": "vertex",
    }
    assert {key: run[key] for key in expected} == pytest.approx(expected)
    assert rule["regret"] == pytest.approx(0.21)

    assert "1 of 1 runs are already finished" in bench(*arguments, "--tensorboard=later").err
    for folder in ("live", "later"):
        (logs,) = Path(folder).glob("two-routes/mine-train-seed0-*")
        points = events.EventAccumulator(str(logs)).Reload().Scalars("exact/regret")
        assert [point.step for point in points] == [20, 40, 60, 80, 100]
        assert [point.value for point in points] == pytest.approx([0.21, 0, -0.07, 0, 0.014], abs=1e-6)


def test_a_run_that_overspends_and_never_arrives_is_called_that_everywhere(bench):
    result = bench("--objective=on-time", "--set=shares=[1]", "--set=spend=250")
    assert "almost never arrives, overspent (250 steps of 100)" in result.err
    for text in (result.out, Path("out/report.html").read_text()):
        assert "almost never arrives: 1 of 1" in text
        assert "overspent: 1 of 1" in text
        assert "shortest-route" in text
    (run,), (mine, rule) = (
        list(csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines())) for name in ("runs", "summary")
    )
    assert [run[key] for key in ("step", "overspent", "almost_never_arrives", "gain")] == [
        "250",
        "True",
        "True",
        "",
    ]
    assert float(run["cumulative_regret"]) == pytest.approx(250 * 0.7)
    assert (mine["keep_deadline"], rule["keep_deadline"]) == ("0.0", "1.0")


def scored(success, violation=0.0, gap=0.0):
    return Score(success, 1 - success, 1, 1, 0.9 - success, violation, gap)


@pytest.mark.parametrize(
    ("score", "share"),
    [
        (scored(0.9), 1),
        (scored(0.85), 0.5),
        (scored(0.7), -1),
        (scored(0.91, violation=0.01, gap=0.02), 0.8),
        (scored(0.99, violation=0.3), 0),
        (scored(0.7, violation=0.3, gap=0.29), -1.9),
    ],
)
def test_lateness_buys_no_gain(score, share):
    assert gain([score], heuristic=[scored(0.8)], weights=[1]) == pytest.approx(share)


def test_gain_needs_a_rule_that_is_on_time_and_short_of_the_optimum():
    assert gain([scored(0.5)], [scored(0.9)], [1]) is None
    assert gain([scored(0.5)], [scored(0.8, violation=0.1)], [1]) is None


def test_crashing_early_is_not_keeping_the_deadline():
    assert [keeps_deadline(scored(success)) for success in (0, 0.05, 0.2)] == [False, False, True]
