"""Runs of every format open whole, and a report needs nothing but what a sweep has stored."""

import json
import math
import shutil
from functools import partial
from pathlib import Path

import pytest

import swarm_gym
from swarm_experiments.bench.kinds import family
from swarm_experiments.bench.problem import restore_problem
from swarm_experiments.bench.results import RunFiles, load_run
from swarm_experiments.report.page import write_report
from swarm_experiments.report.section import make_sections
from swarm_experiments.report.summary import Results
from swarm_gym import ScenarioError

SAMPLES = Path(__file__).parents[2] / "samples"


def result_files(folder):
    return sorted(path for path in folder.glob("runs/*/*.json") if not path.name.endswith(".policy.json"))


def without_shortfall(stored):
    return {key: value for key, value in stored.items() if key != "shortfall"}


RELEASED = [path for sweep in sorted(SAMPLES.glob("release-0.[12].0/sweep")) for path in result_files(sweep)]


@pytest.mark.parametrize(
    "path", [*sorted(SAMPLES.glob("run-[12]*.json")), *RELEASED], ids=lambda path: path.name
)
def test_an_earlier_format_loses_nothing(path, tmp_path):
    old = json.loads(path.read_text())
    run = load_run(path)
    run.save(tmp_path / "copy.json")
    assert load_run(tmp_path / "copy.json") == run
    new = json.loads((tmp_path / "copy.json").read_text(), object_hook=without_shortfall)

    settings = new["settings"] | new["settings"]["options"] | {"family": new["settings"]["kind"] == "family"}
    for name, value in old.pop("settings").items():
        assert settings.get(name, False if name == "shaping" else None) == value, name
    assert new["checkpoints"] == [{"kept": None} | point for point in old.pop("checkpoints")]
    parts = [(each["split"], str(each["seed"]), 1, each["score"]) for each in old.pop("maps", [])]
    parts += [("", each["target"], each["robots"], each["score"]) for each in old.pop("squads", [])]
    if not parts:
        parts = [("", settings["target"], 1, new["checkpoints"][-1]["last"])]
    assert [(each["group"], each["label"], each["weight"], each["score"]) for each in new["parts"]] == parts
    assert {key: new[key] for key in old} == old | {"format": "swarm-gym-run/3"}
    assert run.score.success_probability + run.score.regret == pytest.approx(run.optimum)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_the_files_of_a_released_run_are_found(path):
    run = load_run(path)
    files = RunFiles(path.parents[2], run.settings)
    assert files.result == path
    assert {files.policy(name) for name in run.policy_names} == set(
        path.parent.glob(f"{path.stem}.*policy.json")
    )


def test_format_1_had_infinite_times_and_no_count_of_steps():
    run = load_run(SAMPLES / "run-1.json")
    assert run.checkpoints[0].last.worst_case_time == run.final.average.violation == math.inf
    assert (run.final.step, run.final.multiplier, run.final.last.regret) == pytest.approx((20, 0.4, -0.2))
    assert (run.steps_taken, run.observations_used, run.overspent) == (None, None, False)
    assert (run.settings.observation, run.settings.objective) == ("vertex", "expected")


def test_format_2_had_settings_and_a_count_of_steps():
    run = load_run(SAMPLES / "run-2.json")
    assert (run.steps_taken, run.overspent, run.settings.learner_settings) == (30, True, {"share": 0.5})


@pytest.mark.parametrize(("name", "tables"), [("run-3", 1), ("run-3-team", 2), ("run-3-family", 2)])
def test_format_3_opens_and_saves_unchanged(name, tables, tmp_path):
    run = load_run(SAMPLES / f"{name}.json")
    assert len(run.policy_names) == tables
    assert run.score.success_probability + run.score.regret == pytest.approx(run.optimum)
    run.save(tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text() == (SAMPLES / f"{name}.json").read_text()


def test_a_run_opens_without_its_kind(tmp_path):
    text = (SAMPLES / "run-3-family.json").read_text()
    (tmp_path / "run.json").write_text(text.replace('"kind": "family"', '"kind": "unheard-of"'))
    run = load_run(tmp_path / "run.json")
    assert run.score == load_run(SAMPLES / "run-3-family.json").score
    with pytest.raises(ScenarioError, match=r"settings\.kind.*'unheard-of'"):
        restore_problem(RunFiles(tmp_path, run.settings))


@pytest.mark.parametrize(
    ("sample", "old", "new", "cause"),
    [
        ("run-1", "run/1", "run/4", "newer"),
        ("run-1", '"seed"', '"sed"', r"settings\.sed"),
        ("run-1", '"regret"', '"egret"', r"last\.regret"),
        ("run-1", '"optimum"', '"optimun"', "optimun"),
        ("run-2-family", '"split": "test"', '"split": "tests"', "maps: "),
        ("run-2-team", '"robots": 2', '"robots": 5', "squads: "),
        ("run-3-family", '"group": "test"', '"group": "tests"', "mean_of: "),
        ("run-3-team", '"weight": 2.0', '"weight": 0', r"parts\[0\]\.weight"),
        ("run-3-team", '"table": "squad0"', '"table": "../squad0"', r"parts\[0\]\.table"),
    ],
)
def test_a_faulty_result_file_names_the_place(tmp_path, sample, old, new, cause):
    (tmp_path / "run.json").write_text((SAMPLES / f"{sample}.json").read_text().replace(old, new))
    with pytest.raises(ScenarioError, match=rf"run\.json: .*{cause}"):
        load_run(tmp_path / "run.json")


@pytest.mark.parametrize(("name", "key"), [("2-family", "maps"), ("2-team", "squads"), ("3-team", "parts")])
def test_a_run_without_its_parts_is_refused(tmp_path, name, key):
    content = json.loads((SAMPLES / f"run-{name}.json").read_text())
    (tmp_path / "copy.json").write_text(json.dumps(content | {key: []}))
    with pytest.raises(ScenarioError, match=f"copy.json: {key}: "):
        load_run(tmp_path / "copy.json")


LEARNER = """
from swarm_baselines import load_learner

def train(task):
    return load_learner("shortest-route")(task)
"""


@pytest.mark.parametrize("problem", ["map.json --deadline=130 --target=S5", "map.json --robots=6", "rooms"])
def test_the_report_is_rebuilt_from_the_folder_alone(
    project, cli, in_process, no_plots, monkeypatch, problem
):
    monkeypatch.setattr(family, "SCORED_MAPS", 1)
    project("mine.py", LEARNER)
    swarm_gym.save_scenario(swarm_gym.load_scenario("office"), "map.json")
    written = cli("bench", *problem.split(), "--algo=mine:train", "--out=out", "--json").json()["files"]
    Path("map.json").unlink()
    project("mine.py", "raise RuntimeError('the report imported the learner')")

    (run,) = map(load_run, result_files(Path("out")))
    files = partial(RunFiles, Path("out"))
    results = Results([restore_problem(files(run.settings))], [run], files)
    rebuilt = write_report(results, make_sections(results), Path("again"))
    assert [path.read_bytes() for path in rebuilt] == [Path(path).read_bytes() for path in written]


def test_a_stored_scenario_that_was_changed_or_lost_is_refused(project, cli, in_process, no_pictures):
    cli("bench", "two-routes", "--algo=shortest-route", "--out=out")
    (run,) = map(load_run, result_files(Path("out")))
    files = RunFiles(Path("out"), run.settings)
    swarm_gym.save_scenario(swarm_gym.load_scenario("two-routes").replace(deadline=9), files.problem(".json"))
    with pytest.raises(ScenarioError, match="two-routes has changed"):
        restore_problem(files)
    shutil.rmtree("out/problems")
    with pytest.raises(ScenarioError, match=files.problem(".json").name):
        restore_problem(files)
