"""The kind in deadlines.py goes through everything, though the product has never heard of it.

On two-routes, a share d of detours succeeds with 0.7 + 0.28 d in 4 + 8 d. So the optima for the deadlines 6
and 10 are 0.77 and 0.91, and half of each route earns 0.84 in 8.
"""

import csv
import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarm_experiments
import swarm_gym
from swarm_experiments import score
from swarm_experiments.bench import problem as registry
from swarm_experiments.bench.parts import MeanScorer, Part
from swarm_experiments.bench.results import RunFiles, load_run
from swarm_experiments.report import section
from swarm_gym import Policy, ScenarioError
from tests.experiments.bench import deadlines, oracle

LEARNER = """
def train(task):
    task.report(1, [[1, 0]] * 4)
    return [[0.5, 0.5]] * 4
"""
HALF = [[0.5, 0.5]] * 4

# Importing the module has registered the kind, but the other tests are not to meet it.
del registry._KINDS["deadlines"]


@pytest.fixture(autouse=True, scope="module")
def registered():
    registry.register_problem(deadlines.Deadlines)
    yield
    del registry._KINDS["deadlines"]


def test_it_is_trained_in_workers_resumed_and_reported(project, cli, monkeypatch, browser_page):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))  # Where the workers find the kind.
    project("mine.py", LEARNER)
    arguments = "bench", "two-routes@6,10", "--algo=mine:train", "--steps=2", "--jobs=1", "--out=out"
    printed = cli(*arguments, "--json").json()
    assert printed["failures"] == []
    (run,) = printed["runs"]
    expected = {
        "optimum": 0.84,
        "success_probability": 0.84,
        "regret": 0,
        "violation": 1 / 6,
        "worst_case_time": (8 / 6 + 8 / 10) / 2,
        "kept": 0.5,
        "average_success_probability": 0.77,
        "largest_violation": 1 / 3,
    }
    assert {key: run[key] for key in expected} == pytest.approx(expected)

    again = cli(*arguments, "--seeds=2")
    assert "1 of 2 runs are already finished" in again.err
    assert "policy deadline 6 deadline 10" in " ".join(again.out.split())
    assert "mine:train 0.3333 0.0700" in " ".join(again.out.split())
    summary = next(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert float(summary["largest_violation"]) == pytest.approx(1 / 3)
    assert float(summary["keep_deadline"]) == 0.5

    browser_page.goto(Path("out/report.html").absolute().as_uri())
    assert browser_page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    assert "deadlines=[6.0, 10.0]" in browser_page.inner_text("footer")

    for path in Path("out/runs").rglob("*-????????????.json"):
        restored = registry.restore_problem(RunFiles(Path("out"), load_run(path).settings))
        assert restored.optimum.success_probability == pytest.approx(0.84)


def test_score_takes_it_too():
    result = score(HALF, "two-routes@6,10")
    assert (result.regret, result.violation, result.kept) == pytest.approx((0, 1 / 6, 0.5))


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("two-routes@6 --robots 2", 2, "--robots does not apply to several deadlines"),
        ("two-routes@6 --objective on-time", 2, "--objective on-time does not apply"),
        ("two-routes@6 --algo mappo-lag", 2, "cannot train for several deadlines"),
        ("two-routes@6,1", 3, "two-routes@6,1: "),
    ],
)
def test_it_refuses_what_it_does_not_take(project, cli, arguments, status, cause):
    result = cli("bench", *arguments.split(), "--out=out")
    assert result.status == status
    assert cause in result.err


def test_two_kinds_can_share_neither_a_name_nor_a_source(monkeypatch):
    with pytest.raises(ValueError, match="'deadlines' is already registered"):
        registry.register_problem(deadlines.Deadlines)
    twin = type("Twin", (deadlines.Deadlines,), {"kind": "twin", "subject": "a twin"})
    monkeypatch.setitem(registry._KINDS, "twin", twin)
    with pytest.raises(ScenarioError, match="several deadlines or a twin"):
        score(HALF, "two-routes@6")


def test_parts_need_labels_of_their_own():
    with pytest.raises(ScenarioError, match="'deadline 6'"):
        score(HALF, "two-routes@6,6")


@settings(max_examples=10)
@given(st.integers(0, 1000), st.lists(st.floats(0.1, 10), min_size=1, max_size=3))
def test_a_weighted_mean_equals_an_independent_programs(seed, weights):
    scenario = swarm_gym.load_scenario("five-lanes")
    model = scenario.model()
    table = np.random.default_rng(seed).dirichlet([1] * model.action_count, model.vertex_count + 1)
    success, time = oracle.success_and_worst_time(model, oracle.occupation(model, table))
    limits = scenario.deadline * np.array([1, 1.2, 2][: len(weights)])
    parts = [
        Part.solve(str(limit), scenario.replace(deadline=float(limit)), weight=weight)
        for limit, weight in zip(limits, weights, strict=True)
    ]
    result = dataclasses.asdict(MeanScorer(parts, lambda policy, part: policy).score(Policy(table)))
    by_part = {
        "regret": [oracle.optimum(model, limit) - success for limit in limits],
        "worst_case_time": time / limits,
        "violation": np.maximum(time / limits - 1, 0),
        "kept": time / limits <= 1.02,
    }
    for name, values in by_part.items():
        assert result[name] == pytest.approx(np.average(values, weights=weights), abs=1e-6), name


def test_only_a_kinds_own_files_name_it():
    package = Path(swarm_experiments.__file__).parent
    files = [*package.glob("bench/*.py"), *package.glob("report/*.py"), *package.glob("report/assets/*")]
    files.append(package / "cli/commands/bench.py")
    files.remove(package / "bench/migrations.py")  # It describes the formats that had no registry.
    naming = re.compile(
        r"""kinds\.\w+ import|\.kind [!=]=|["'](team|family)["']|\.(squads|robots|family)\b"""
    )
    assert [path.name for path in files if naming.search(path.read_text())] == []


def test_a_kind_may_bring_its_own_section_and_heuristic(project, cli, in_process, no_plots, monkeypatch):
    class Mapless(section.Section):
        shows_routes = False

        def exhibits(self):
            table = section.Table("", ["policy", "<u>"], [section.Row("<i>", [section.Cell("<b>")])])
            return [section.Exhibit("Its own table", "", table)]

    monkeypatch.setitem(section._SECTIONS, "deadlines", Mapless)
    monkeypatch.setattr(deadlines.Deadlines, "heuristic", "mine:detour")
    project("mine.py", LEARNER + "def detour(task): return [[0, 1]] * 4")
    printed = cli("bench", "two-routes@6,10", "--algo=mine:train", "--out=out", "--json").json()
    (rule,) = printed["rule"]
    assert (rule["algo"], rule["success_probability"]) == ("mine:detour", pytest.approx(0.98))
    assert not list(Path("out").glob("*.png"))
    page = Path("out/report.html").read_text()
    assert all(text in page for text in ("Its own table", "&lt;u&gt;", "&lt;i&gt;", "&lt;b&gt;"))
    assert "shortest-route" not in page


def test_the_guide_for_contributors_shows_this_very_kind():
    example = Path(__file__).with_name("deadlines.py").read_text(encoding="utf-8")
    assert example in (Path(__file__).parents[3] / "CONTRIBUTING.md").read_text(encoding="utf-8")
