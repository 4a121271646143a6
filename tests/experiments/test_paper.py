import csv
import math

import numpy as np
import pytest
from PIL import Image

from swarm_experiments.paper import studies
from swarm_gym import Edge, Table, load_scenario, save_scenario
from tests.swarms import corridor


def test_the_command_on_a_scenario_solved_by_hand(cli, tmp_path):
    # The paper's delays of 50% leave a mean time of 5, for which `corridor` has the solution.
    save_scenario(corridor(deadline=7.5, name=r"$\oops$"), tmp_path / "corridor.json")
    tables = cli("paper", tmp_path / "corridor.json", "--target", "far", "--out", tmp_path, "--json").json()

    for row in tables["convergence"]:
        failed = row["sampled_failure"]
        assert row["error"] == pytest.approx(abs(failed - 0.525) / 0.525)
        kl = failed * math.log(failed / 0.525) + (1 - failed) * math.log((1 - failed) / 0.475)
        assert row["kl"] == pytest.approx(kl)
    assert tables["convergence"][-1]["mean_error"] < tables["convergence"][0]["mean_error"] / 4

    middle = tables["fulfilment"][1]
    slow_arrivals = 5 / 16 * 0.64 / 0.475
    by_hand = {
        "sampled_success": 0.475,
        "time_mean": 5,
        "time_std": math.sqrt(11 / 32 * (4 + 36) + 1 / 16 * 16 + 1 / 4 * 64 - 25),
        "success_time_mean": 6 + 2 * slow_arrivals,
        "success_time_std": 2 * math.sqrt(slow_arrivals * (1 - slow_arrivals)),
    }
    assert {key: middle[key] for key in by_hand} == pytest.approx(by_hand, rel=0.13)
    assert (middle["exact_success"], middle["exact_worst_case_time"]) == pytest.approx((0.475, 7.5))

    successes = [row["exact_success"] for row in tables["sensitivity"]]
    assert (successes[0], successes[-1]) == pytest.approx((0.64, 0.475))
    assert tables["team_sizes"][0]["optimal_robots"] is None
    # With the swarms' budget of delays, 6 of the 7.5 are usable: `near` is reached with 0.8, and `far` with
    # 0.4. For 80%, fixed teams of 2 and 4 have 0.836, while 2 and 3 have 0.753.
    main = next(row for row in tables["team_sizes"] if row["paper_deadline"] == 237)
    assert (main["on_time_robots"], main["on_time_exact"]) == (6, pytest.approx(0.96 * (1 - 0.6**4)))
    assert main["convoy_robots"] <= 6
    assert main["convoy_sampled"] == pytest.approx(main["convoy_exact"], abs=0.05)

    for name in ("convergence", "fulfilment", "sensitivity", "team_success", "team_sizes"):
        written = list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        assert [
            {key: float(cell) if cell else None for key, cell in row.items()} for row in written
        ] == tables[name]
        with Image.open(tmp_path / f"{name}.png") as figure:
            assert len(figure.convert("L").getcolors()) > 50


def test_the_papers_findings_hold_in_the_office():
    office = load_scenario("office")
    for row in studies.fulfilment(office.replace(targets=["N6"]), np.random.default_rng(0)):
        assert row["time_mean"] < row["deadline"]
        assert row["success_time_std"] < row["time_std"] / 5
    feasible = [case for case in studies.solve_cases(office) if case.solutions]
    needed = {method: [case.team_needed(method) for case in feasible] for method in studies.METHODS}
    assert len(feasible) == 9
    assert all(sizes == sorted(sizes, reverse=True) for sizes in needed.values())
    assert all(random > relaxed >= optimal for random, relaxed, optimal in zip(*needed.values(), strict=True))


@pytest.mark.filterwarnings("error")
def test_a_scenario_without_risk_has_no_relative_error(cli, tmp_path):
    edges = [Edge(u, v, 1, 1, Table([1], [1.0])) for u, v in [("start", "near"), ("near", "far")]]
    save_scenario(corridor(edges=edges, deadline=1.5), tmp_path / "safe.json")
    assert "Deadline fulfilment" in cli("paper", tmp_path / "safe.json", "--out", tmp_path).out
    assert (tmp_path / "convergence.csv").read_text().splitlines()[1] == "100,0.0,0.0,,0.0,,0.0"


def test_errors_leave_no_folder(cli, tmp_path):
    assert cli("paper", "--target", "N7", "--out", tmp_path / "out").status == 2
    assert cli("paper", "--deadline", 1, "--out", tmp_path / "out").status == 3
    assert cli("paper", "--deadline", 1e308, "--out", tmp_path / "out").status == 2
    assert not (tmp_path / "out").exists()


def test_infeasible_teams_keep_their_columns():
    cases = [studies.Case(20, corridor(), {})]
    [sizes] = studies.team_sizes(cases, np.random.default_rng(0))
    assert (sizes["random_robots"], sizes["optimal_exact"]) == (None, None)
    blank = dict.fromkeys(studies.METHODS)
    assert studies.team_success(cases)[0] == {"paper_deadline": 20, "deadline": 5, "robots": 2, **blank}
