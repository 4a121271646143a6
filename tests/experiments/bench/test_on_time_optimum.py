"""There is one on-time optimum, that of `solve`, even where the clock of OnTime-v0 cannot reach it.

On the map, a-b-c succeeds with 0.95 * 0.95 and is just on time, but not once its two times are rounded up.
That leaves the edge a-c, which succeeds with 0.6. The second target, b, is reached with 0.95 on any clock.
"""

import csv
import json
import shutil
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from swarm_experiments import estimate, explain, load_runs, score
from swarm_gym import Clock, ScenarioWarning, load_scenario, scenario_names
from swarm_solvers import solve

STORED = Path(__file__).parents[2] / "samples" / "rounded-clock-0.2.0"
MAP = STORED / "tight.json"
TIGHT = load_scenario(MAP)
BEST = 0.95**2
CLOCK_LOSS = BEST - 0.6
# Three robots do best with two for c, on either clock.
TEAM_BEST = 0.95 * (1 - (1 - BEST) ** 2)
TEAM_LOSS = TEAM_BEST - 0.95 * (1 - 0.4**2)
TO_B = 0
TO_C = 1


def always(action):
    return [np.eye(2)[action]] * 4


def clock_warnings(seen):
    return [str(each.message) for each in seen if "OnTime-v0" in str(each.message)]


def test_the_best_policy_on_the_rounded_clock_falls_short_by_the_clock_s_loss():
    with warnings.catch_warnings(record=True, action="default") as seen:
        scores = [score(always(TO_C), TIGHT, objective="on-time") for _ in range(2)]
    assert [each.shortfall for each in scores] == pytest.approx([CLOCK_LOSS] * 2)
    (message,) = clock_warnings(seen)
    assert "0.3025" in message


def test_the_solution_falls_short_by_nothing_and_needs_no_warning():
    with warnings.catch_warnings(action="error"):
        scored = score(solve(TIGHT, objective="on-time").policy, TIGHT, objective="on-time")
    assert (scored.success_probability, scored.shortfall) == pytest.approx((BEST, 0))


def test_an_estimate_has_the_same_optimum_in_both_environments():
    with pytest.warns(ScenarioWarning, match="0.3025"):
        rounded = estimate(lambda _: TO_C, gymnasium.make("SwarmGym/OnTime-v0", scenario=TIGHT), episodes=2)
    with warnings.catch_warnings(action="error"):
        lossless = estimate(lambda _: TO_C, gymnasium.make("SwarmGym/OnTime-v1", scenario=TIGHT), episodes=2)
    assert (rounded.regret, lossless.regret) == pytest.approx((CLOCK_LOSS, CLOCK_LOSS))


def test_a_team_is_compared_with_the_optimum_of_deploy():
    with pytest.warns(ScenarioWarning, match=f"{TEAM_LOSS:.4f}"):
        team = score({"c": always(TO_C), "b": always(TO_B)}, TIGHT, objective="on-time", robots=3)
    assert team.success_probability + team.regret == pytest.approx(TEAM_BEST)


def test_the_callback_has_the_same_optimum():
    baselines = pytest.importorskip("stable_baselines3")
    from swarm_experiments import ExactScoreCallback

    with pytest.warns(ScenarioWarning, match="0.3025"):
        callback = ExactScoreCallback(TIGHT, objective="on-time")
    env = gymnasium.make("SwarmGym/OnTime-v0", scenario=TIGHT, observation="features")
    baselines.A2C("MlpPolicy", env, seed=0).learn(5, callback)
    (scored,) = callback.scores.values()
    assert scored.success_probability + scored.regret == pytest.approx(BEST)


def test_the_clock_is_a_part_of_the_explanation():
    explanation = explain([[0.5, 0.5]] * 4, TIGHT, objective="on-time")
    # Half go straight to c. For the others, no way on from b is on time by this clock.
    assert explanation.parts == pytest.approx(
        {"decisions": 0.3, "unused_time": 0, "delays": 0, "violation": 0, "clock": CLOCK_LOSS}
    )
    assert explanation.shortfall == pytest.approx(BEST - 0.3)


def test_a_policy_on_a_clock_of_its_own_is_explained():
    coarse = solve(TIGHT, objective="on-time", ticks=10).policy
    explanation = explain(coarse, TIGHT)
    assert (explanation.shortfall, explanation.clock) == pytest.approx((CLOCK_LOSS, CLOCK_LOSS))


@pytest.mark.parametrize("name", scenario_names())
def test_on_a_built_in_map_the_clock_loses_nothing(name):
    model = load_scenario(name).model()
    assert Clock.for_model(model).loses_nothing(model)


def test_old_runs_verify_and_are_measured_from_the_same_optimum():
    single, team = sorted(load_runs(STORED, scenarios=[TIGHT]), key=lambda run: run.settings.kind)
    assert (single.verify().status, team.verify().status) == ("verified", "verified")
    assert (single.score.shortfall, team.score.shortfall) == pytest.approx((CLOCK_LOSS, TEAM_LOSS))
    assert single.checkpoints[-1].average.regret == pytest.approx(CLOCK_LOSS)


def test_without_their_map_old_runs_keep_their_figures():
    for run in load_runs(STORED):
        assert run.verify().status == "unverified"
        assert run.score.shortfall == pytest.approx(0)


@pytest.mark.parametrize("figure", ["optimum", "regret", "frontier_gap"])
def test_a_false_figure_in_an_old_run_still_fails(figure, tmp_path):
    shutil.copytree(STORED / "runs", tmp_path / "runs")
    (path,) = [run.path for run in load_runs(tmp_path) if run.settings.kind == "scenario"]
    stored = json.loads(path.read_text())
    holder = stored if figure == "optimum" else stored["checkpoints"][-1]["last"]
    holder[figure] -= 0.1
    path.write_text(json.dumps(stored))
    (run,) = load_runs(path, scenarios=[TIGHT])
    verdict = run.verify()
    assert verdict.failed
    assert any(f"{figure} is stored as" in reason for reason in verdict.reasons)


def test_bench_stores_the_optimum_of_solve_and_an_old_run_ties_with_the_same_policy(cli, tmp_path):
    new = tmp_path / "new"
    options = ["--objective", "on-time", "--algo", "shortest-route", "--seeds", 1, "--out", new]
    benched = cli("bench", MAP, *options)
    assert benched.status == 0
    assert benched.err.count("OnTime-v0") == 1
    (run,) = load_runs(new)
    assert json.loads(run.path.read_text())["optimum"] == pytest.approx(BEST)

    reported = cli("report", new, STORED, "--verify", "--out", tmp_path / "both")
    assert reported.status == 0
    assert "0 failed" in reported.out
    assert "costs 0.3025" in (tmp_path / "both" / "report.html").read_text()
    with (tmp_path / "both" / "runs.csv").open() as file:
        shortfalls = [float(row["shortfall"]) for row in csv.DictReader(file)]
    assert min(shortfalls) == pytest.approx(TEAM_LOSS)
    assert max(shortfalls) == pytest.approx(CLOCK_LOSS)
