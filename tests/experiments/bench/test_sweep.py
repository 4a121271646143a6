"""What counts as a finished run. Jobs are done in this process; test_command.py starts real workers."""

from pathlib import Path

import pytest

import swarm_gym
from swarm_experiments.bench import jobs as jobs_module
from swarm_experiments.bench.jobs import run_job
from swarm_experiments.bench.learners import snapshot_learner
from swarm_experiments.bench.problem import pose_problems
from swarm_experiments.bench.sweep import Sweep
from swarm_gym import ScenarioWarning
from tests.experiments.bench.processes import finish

TWO_ROUTES = swarm_gym.load_scenario("two-routes")
LEARNER = """
def train(task, layers=()):
    from . import tuning
    return [[1 - tuning.share, tuning.share]] * 4
"""


@pytest.fixture(autouse=True)
def lab(project):
    project("lab/agent.py", LEARNER)
    project("lab/tuning.py", "from constants import share")
    project("constants.py", "share = 0.75")


def plan(scenario=TWO_ROUTES, algo="lab.agent:train", seeds=(0,), **options):
    arguments = {name: options.pop(name, None) for name in ("target", "objective", "shaping")}
    swarm_gym.save_scenario(scenario, "map.json")
    return Sweep(
        Path("out"), pose_problems(["map.json"], arguments), [snapshot_learner(algo)], seeds, **options
    )


def test_finished_runs_are_read_back_and_only_new_seeds_are_due():
    first = finish(plan())
    again = plan(seeds=[0, 1])
    assert again.runs == first.runs
    assert [part.score for part in again.runs[0].parts] == [again.runs[0].score]
    assert [job.settings.seed for job in again.unfinished()] == [1]
    table = swarm_gym.load_policy(again.files(again.runs[0].settings).policy())
    assert table.probabilities[0].tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    "change",
    [
        {"steps": 7},
        {"shaping": True},
        {"observation": "vertex"},
        {"objective": "on-time"},
        {"learner_settings": {"lab.agent:train": {"layers": [8, 8]}}},
        {"target": "detour"},
        {"scenario": TWO_ROUTES.replace(deadline=11)},
        {"scenario": TWO_ROUTES.replace(edges=TWO_ROUTES.edges[::-1])},
        {"scenario": TWO_ROUTES.replace(uncertainty=swarm_gym.Uncertainty(0.1, budget=1))},
    ],
    ids=str,
)
def test_changed_settings_are_a_new_run_and_the_old_one_is_kept(change):
    finish(plan())
    assert plan(**change).runs == []
    assert len(finish(plan(**change)).runs) == len(plan().runs) == 1


@pytest.mark.parametrize("name", ["lab/agent.py", "lab/tuning.py", "constants.py"])
def test_an_edit_to_any_file_of_the_learner_is_a_new_run(project, name):
    finish(plan())
    project("unrelated.py", "share = 1")
    assert len(plan().runs) == 1
    project(name, Path(name).read_text() + "\nshare = 0.5")
    assert plan().runs == []


def test_another_version_is_a_new_run_that_this_version_refuses_to_do(monkeypatch):
    finish(plan())
    with monkeypatch.context() as other_version:
        other_version.setattr(jobs_module, "own_version", lambda: "99")
        sweep = plan()
    assert "not 99" in finish(sweep).failures[0].message


def test_an_edit_during_a_sweep_does_not_reach_its_runs(project):
    sweep = plan()
    project("constants.py", "share = 0")
    assert finish(sweep).runs[0].final.last.success_probability == pytest.approx(0.91)


def test_a_learner_finds_its_data_files(project):
    project("lab/__init__.py", "")
    project("lab/share.txt", "0.5")
    code = """
from importlib.resources import files
share = float(files("lab").joinpath("share.txt").read_text())
"""
    project("lab/tuning.py", code)
    sweep = plan()
    project("lab/agent.py", "# Now only the snapshot holds the learner.")
    assert finish(sweep).runs[0].final.last.success_probability == pytest.approx(0.84)


def test_a_built_in_learner_is_identified_by_its_own_modules():
    modules = set(snapshot_learner("model-based").sources)
    assert "swarm_baselines.tabular.model_based" in modules
    assert {name.partition(".")[0] for name in modules} == {"swarm_baselines"}


@pytest.mark.parametrize("damage", ["cut result", "cut policy", "no policy", "other settings"])
def test_a_damaged_run_is_done_again(damage):
    sweep = finish(plan(seeds=[0, 1]))
    files, other = (sweep.files(run.settings) for run in sweep.runs)
    path = files.policy() if "policy" in damage else files.result
    path.write_text(other.result.read_text() if damage == "other settings" else path.read_text()[:40])
    if damage == "no policy":
        path.unlink()
    with pytest.warns(ScenarioWarning, match=f"{path.name}.*again"):
        assert [job.settings.seed for job in plan(seeds=[0, 1]).unfinished()] == [0]


def test_a_failed_run_is_tried_again_and_its_error_file_goes(project):
    project("flaky.py", "def train(task):\n    open('data')\n    return [[1, 0]] * 4")
    sweep = finish(plan(algo="flaky:train"))
    error = sweep.files(sweep.failures[0].settings).error
    assert "open('data')" in error.read_text()
    Path("data").touch()
    assert len(finish(plan(algo="flaky:train")).runs) == 1
    assert not error.exists()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("pass", "must return its final policy"),
        ("return [[1, 1]] * 4", "row 0"),
        ("raise SystemExit(3)", "Exit"),
        ("import copy; copy.deepcopy(task).report(1, [[1, 0]] * 4)", "not on a copy"),
    ],
)
def test_a_faulty_learner_is_a_failure(project, body, cause):
    project("faulty.py", f"def train(task): {body}")
    assert cause in finish(plan(algo="faulty:train")).failures[0].message


def test_a_seed_repeats_a_learner_that_uses_global_generators(project):
    project("lazy.py", "import numpy\ndef train(task): return numpy.random.dirichlet([1, 1], 4)")
    jobs = plan(algo="lazy:train", seeds=[0, 1]).jobs
    first, other, again = (run_job(jobs[i], print).run.final.last.regret for i in (0, 1, 0))
    assert first == again != other


@pytest.mark.parametrize(("shaping", "share"), [(False, 0), (True, 0.5)])
def test_shaping_reaches_both_kinds_of_environment(project, shaping, share):
    code = """
def train(task):
    env, copies = task.make_env(), task.make_vec(1)
    env.reset(), copies.reset()
    share = -env.step(1)[1] / 2 - copies.step([1])[1][0] / 2
    return [[1 - share, share]] * 4
"""
    project("probe.py", code)
    run = finish(plan(algo="probe:train", shaping=shaping)).runs[0]
    assert run.final.last.expected_time == pytest.approx(4 + 8 * share)


def test_scenarios_of_one_name_go_by_their_sources():
    swarm_gym.save_scenario(TWO_ROUTES.replace(deadline=5), "b.json")
    swarm_gym.save_scenario(TWO_ROUTES.replace(name="rooms"), "c.json")
    swarm_gym.save_scenario(TWO_ROUTES.replace(name="mine"), "d.json")
    problems = pose_problems(["two-routes", "b.json", "c.json", "d.json", "two-routes"], {})
    assert [problem.name for problem in problems] == ["two-routes", "b.json", "c.json", "mine"]


def test_a_name_cannot_leave_the_folder():
    sweep = finish(plan(TWO_ROUTES.replace(name="../../up")))
    assert sweep.files(sweep.runs[0].settings).result.parent == Path("out/runs/up")
