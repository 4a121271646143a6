"""The report says why each learner falls short."""

from pathlib import Path

from swarm_gym import save_scenario
from tests.gym.sampling import scenario_of, sure


def test_the_report_names_the_costliest_decision_and_keeps_names_as_text(
    cli, project, in_process, no_pictures
):
    name = "<b>$a$"
    roads = [sure("s", name, 1), sure(name, "g", 1, success=0.9), sure(name, "g", 2, success=0.5)]
    save_scenario(scenario_of(*roads), "map.json")
    project("poor.py", "def train(task):\n    return [[0, 1]] * 4")
    result = cli("bench", "map.json", "--algo", "poor:train", "--out", "out")
    assert result.status == 0, result.err
    page = Path("out/report.html").read_text("utf-8")
    assert "1. &lt;b&gt;$a$" in page
    assert "to g in 2 (risk 50%), on 100% of visits" in page
    assert "to g in 1 (risk 10%)" in page
    assert name not in page
