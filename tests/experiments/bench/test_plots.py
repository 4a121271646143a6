from pathlib import Path

import pytest

from swarm_experiments.bench.learners import snapshot_learner
from swarm_experiments.bench.problem import pose_problems
from swarm_experiments.bench.sweep import Sweep
from swarm_experiments.report.plots import curves_figure
from swarm_experiments.report.summary import Results
from tests.experiments.bench.processes import finish

# On two-routes, a share d of detours takes 4 + 8 d.
LEARNER = """
def train(task, shares):
    task.report(1, [[0, 1]] * 4)
    return [[1 - shares[task.seed], shares[task.seed]]] * 4
"""


@pytest.mark.parametrize(("shares", "is_cut"), [([0, 0.5], True), ([0.25, 1], False)])
def test_times_are_cut_at_two_deadlines_unless_that_hides_the_mean(project, shares, is_cut):
    project("mine.py", LEARNER)
    problems = pose_problems(["two-routes"], {"deadline": 4})
    options = {"steps": 2, "learner_settings": {"mine:train": {"shares": shares}}}
    sweep = finish(Sweep(Path("out"), problems, [snapshot_learner("mine:train")], [0, 1], **options))
    summaries = Results(problems, sweep.outcomes, sweep.files).summarise(problems)
    _, top = curves_figure(problems[0], summaries, "").axes[1].get_ylim()
    assert top == 8 if is_cut else top > 12
