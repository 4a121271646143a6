"""Gathering, ranking and verifying stored runs.

On two-routes, a share d of detours has the shortfall 0.21 - 0.28 d up to d = 0.75, and 0.8 d - 0.6 beyond.
"""

import csv
import gzip
import json
import shutil
from pathlib import Path

import pytest

import swarm_gym
from swarm_experiments import load_runs, score
from swarm_experiments.bench import packed_tables
from swarm_experiments.bench.kinds import family
from swarm_experiments.bench.results import load_failure, load_run
from swarm_experiments.bench.scores import FIGURES
from swarm_gym import ScenarioError, ScenarioWarning
from tests.experiments.bench.test_teams import FORK

SAMPLES = Path(__file__).parents[2] / "samples"
LEARNERS = """
import swarm_solvers
from swarm_baselines import Agent, load_learner

def train(task, detour=0.5, spread=0.0, fails=-1):
    if task.seed == fails:
        raise ValueError("diverged")
    share = detour + spread * task.seed
    return [[1 - share, share]] * 4

def rule(task):
    return load_learner("shortest-route")(task)

def agent(task):
    env = task.make_env()
    env.action_space.seed(task.seed)
    return Agent(lambda seen: env.action_space.sample(), env)

def late_on_one(task):
    scenario = task.make_env().unwrapped.scenario
    if scenario.name == "two-routes":
        return [[0, 1]] * 4
    return swarm_solvers.solve(scenario).policy
"""
KINDS = {"scenario": "two-routes", "team": "fork.json --robots=3", "family": "rooms"}


@pytest.fixture
def bench(project, cli, in_process, no_pictures, monkeypatch):
    def run(arguments, out="a", algo="train"):
        result = cli("bench", *arguments.split(), f"--algo=mine:{algo}", f"--out={out}")
        assert result.status in (0, 1), result.err
        return result

    monkeypatch.setattr(family, "SCORED_MAPS", 3)
    project("mine.py", LEARNERS)
    swarm_gym.save_scenario(FORK, "fork.json")
    return run


@pytest.fixture
def report(cli):
    def run(*arguments):
        result = cli("report", *map(str, arguments), "--out=checked", "--json")
        assert result.out, result.err
        return result.status, json.loads(result.out)

    return run


def result_file(folder="a"):
    (path,) = Path(folder).rglob("*-seed0-????????????.json")
    return path


def edit(change, path=None):
    path = result_file() if path is None else path
    run = json.loads(path.read_text())
    change(run)
    path.write_text(json.dumps(run))


def result_scores(run):
    """Every place where a run's file holds a final score that a table can confirm."""
    scores = [part["score"] for part in run["parts"] if part["group"] in ("", "test")]
    return scores if run["mean_of"] else [*scores, run["checkpoints"][-1]["last"]]


def shortfalls(printed):
    return {row["learner"]: row["shortfall"] for row in printed["ranking"]}


def words(text):
    return " ".join(text.split())


# Ranking.


def test_shortfall_leads_and_the_other_columns_come_on_request(bench):
    brief = words(bench("two-routes --set=detour=0.5 --set=detour=1").out)
    assert "policy shortfall success time violation within 2% ─" in brief
    order = ["optimal 0.0000", "(detour=0.5) 0.0700", "(detour=1.0) 0.2000", "shortest-route 0.2100"]
    assert sorted(order, key=brief.index) == order
    assert "-0.0700" not in brief
    assert "-0.0700" in bench("two-routes --set=detour=1 --all-columns").out
    assert Path("a/ranking.csv").read_text().startswith("learner,shortfall,")


@pytest.mark.parametrize("kind", KINDS)
def test_the_csv_columns_of_the_last_release_keep_their_places(bench, kind):
    bench(KINDS[kind], algo="rule")
    released = json.loads((SAMPLES / "release-0.2.0/csv-columns.json").read_text())
    for name, header in released[kind].items():
        columns = Path("a", name).read_text().splitlines()[0]
        assert columns.startswith(f"{header},"), name
        assert "shortfall" in columns.split(",")


def test_lateness_on_one_problem_of_four_shows_over_all(bench, report):
    result = bench("two-routes crash-loophole rare-failures five-lanes --seeds=2", algo="late_on_one")
    assert "mine:late_on_one 0.0500 0.0500 to 0.0500 5.00% 75%" in words(result.out)
    _, printed = report("a")
    first = printed["ranking"][0]
    assert (first["shortfall"], first["violation"], first["gain"]) == pytest.approx(
        (0.05, 0.05, 0.75), abs=1e-5
    )


def test_neither_failing_nor_skipping_a_problem_helps(bench, report):
    bench("two-routes --seeds=2 --set=detour=0.75 --set=fails=1")
    bench("two-routes --deadline=4 --seeds=2", out="b", algo="rule")
    _, printed = report("a")
    assert shortfalls(printed) == pytest.approx({"shortest-route": 0.21, "mine:train": 0.5})
    assert [failure["error"] for failure in printed["failures"]] == ["ValueError: diverged"]
    _, printed = report("a", "b")
    assert shortfalls(printed) == pytest.approx(
        {"shortest-route": 0.105, "mine:rule": 0.5, "mine:train": 0.75}
    )
    assert {row["problem"] for row in printed["runs"]} == {
        "two-routes (deadline 10)",
        "two-routes (deadline 4)",
    }
    assert [row["violation"] for row in printed["ranking"]] == [0, None, None]
    assert [row for row in printed["comparisons"] if row["problem"] is None] == []


def test_pairs_are_told_apart_only_when_the_seeds_can(bench):
    arguments = "two-routes --set=spread=0.02 --set=detour=0.7 --set=detour=0.69 --set=detour=0.3"
    text = bench(f"{arguments} --seeds=3").out
    assert "cannot tell mine:train (detour=0.7) from mine:train (detour=0.69)" in text
    assert (
        "mine:train (detour=0.69) is better than mine:train (detour=0.3), by 0.1092 (0.0965 to 0.1219)"
        in text
    )
    text = bench(f"{arguments} --seeds=2").out
    assert "is better" not in text
    assert "Fewer than 3 seeds" in text


def test_values_of_one_setting_are_all_tried_and_each_once(bench):
    arguments = "--set=detour=0 --set=detour=0.0 --set=detour=1 --set=fails=5 --set=fails=6"
    runs = bench(f"two-routes {arguments} --json").json()["runs"]
    assert [tuple(run["settings"].values()) for run in runs] == [(0, 5), (0, 6), (1, 5), (1, 6)]
    runs = bench(f"two-routes {arguments} --set=mine:train.fails=7 --json").json()["runs"]
    assert [run["learner"] for run in runs] == ["mine:train (detour=0.0)", "mine:train (detour=1.0)"]


# Gathering.


def test_another_lab_needs_no_source_and_a_copy_counts_once(bench, report, project):
    of_bench = bench("two-routes --seeds=2 --json").json()["runs"]
    project("mine.py", "open('imported', 'w')")
    shutil.copytree("a", "elsewhere/deep/b")
    status, printed = report("a", "elsewhere", "a", "--verify")
    assert status == 0
    checked = {"verification": "verified", "verification_reasons": ""}
    assert printed["runs"] == [run | checked for run in of_bench]
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("arguments", "source", "word"),
    [
        ("--steps=7", "", "--steps 7"),
        ("--observation=vertex", "", "--observation vertex"),
        ("", "# note", "source "),
    ],
)
def test_namesakes_are_told_apart(bench, report, project, arguments, source, word):
    bench("two-routes")
    project("mine.py", LEARNERS + source)
    bench(f"two-routes {arguments}", out="b")
    _, printed = report("a", "b")
    first, second = (run["learner"] for run in printed["runs"])
    assert first != second
    assert word in second
    assert len(printed["ranking"]) == 3


def test_of_two_results_for_one_seed_the_worse_counts(bench):
    bench("two-routes")
    shutil.copytree("a", "b")
    edit(lambda run: run["checkpoints"][-1]["last"].update(shortfall=0.0))
    for folders in ("ab", "ba"):
        with pytest.warns(ScenarioWarning, match="same settings"):
            (run,) = load_runs(*folders)
        assert run.score.shortfall == pytest.approx(0.07)
        assert run.verify().failed


def test_the_sweeps_of_every_release_share_a_report(project, no_pictures, report):
    sweeps = sorted(SAMPLES.glob("release-*/sweep"))
    status, printed = report(
        *(folder for sweep in sweeps for folder in sweep.glob("runs/[fot][ifw]*")), "--verify"
    )
    assert status == 0
    assert [run["verification"] for run in printed["runs"]] == ["verified"] * 14
    assert {"ppo-lag (release 0.1.0)", "ppo-lag (release 0.2.0)"} <= shortfalls(printed).keys()
    for run in printed["runs"]:
        expected = run["frontier_gap"] + run["violation"] if run["violation"] else run["regret"]
        assert run["shortfall"] == pytest.approx(expected, abs=1e-9)


def test_an_old_familys_run_is_checked_as_far_as_it_can_be(tmp_path):
    shutil.copytree(SAMPLES / "release-0.2.0/sweep/runs/terrain", tmp_path / "old")
    (run,) = load_runs(tmp_path)
    assert run.verify().status == "unverified"
    assert "2 of the 100" in run.verify().reasons[0]
    assert run.score.shortfall > run.score.regret
    edit(lambda old: old["maps"][250]["score"].update(regret=0.0), run.path)
    assert "2000000050: regret" in load_runs(tmp_path)[0].verify().reasons[0]


def test_the_failure_of_an_old_sweep_counts_for_its_learner(project, no_pictures, report, cli):
    shutil.copytree(SAMPLES / "release-0.2.0/sweep/runs/two-routes", "old")
    (path,) = Path("old").glob("ppo-lag-seed1-????????????.json")
    path.unlink()
    path.with_suffix(".error.txt").write_text("Traceback\nValueError: diverged\n")
    _, printed = report("old")
    assert [(row["algo"], row["seed"], row["error"]) for row in printed["failures"]] == [
        ("ppo-lag", 1, "ValueError: diverged")
    ]
    Path("old/other-seed0-0123456789ab.error.txt").write_text("")
    assert "other-seed0-0123456789ab.error.txt: this run failed" in cli("report", "old", "--out=checked").err


@pytest.mark.parametrize("problem", ["fork.json", "fork.json --robots=3 --deadline=2"])
def test_without_its_scenario_a_run_is_reported_and_the_file_can_be_given(bench, report, problem):
    (stored,) = bench(f"{problem} --json", algo="rule").json()["runs"]
    shutil.rmtree("a/problems")
    status, printed = report("a", "--verify")
    (run,) = printed["runs"]
    assert (status, run["verification"], printed["rule"]) == (0, "unverified", [])
    assert run["shortfall"] == stored["shortfall"]
    assert report("a", "--verify", "--scenario=fork.json")[1]["runs"][0]["verification"] == "verified"
    with pytest.warns(ScenarioWarning, match="maze: no run"):
        load_runs("a", scenarios=["maze"])


@pytest.mark.parametrize("name", ["shortfall", "regret", "violation"])
def test_losing_its_scenario_does_not_hide_an_edited_figure(bench, name):
    bench("two-routes --set=detour=1")
    edit(lambda run: run["settings"].update(scenario_fingerprint="0" * 64))
    assert load_runs("a")[0].verify().status == "unverified"
    edit(lambda run: run["checkpoints"][-1]["last"].update({name: -0.5 if name == "regret" else 0.0}))
    assert f"{name} is stored as" in load_runs("a")[0].verify().reasons[0]


def test_a_scenarios_name_is_never_opened_as_a_path(bench):
    bench("fork.json", algo="rule")
    shutil.rmtree("a/problems")
    edit(lambda run: run["settings"].update(scenario="fork.json"))
    assert "not at hand" in load_runs("a")[0].verify().reasons[0]


def test_the_loader_gives_the_policies_that_earn_the_scores(bench):
    bench("two-routes --seeds=2 --set=spread=0.25")
    runs = load_runs("a")
    assert [run.score.shortfall for run in runs] == pytest.approx([0.07, 0])
    assert [score(run.policies()[""], "two-routes") for run in runs] == [
        run.checkpoints[-1].last for run in runs
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda run: run.pop("parts"), "parts: missing"),
        (lambda run: run["parts"][0].update(label="start"), "parts: "),
        (lambda run: run.update(mean_of=""), "mean_of"),
        (lambda run: run["settings"]["options"].update(speed=1), "speed: unknown key"),
        (lambda run: run["settings"]["options"].update(target="nowhere"), "nowhere"),
        (lambda run: run["settings"].update(objective="late"), "objective"),
        (lambda run: run["parts"][0]["score"].update(regret=float("nan")), "regret cannot be nan"),
        (lambda run: run["checkpoints"][-1]["last"].update(shortfall=None), "shortfall"),
    ],
)
def test_a_damaged_result_is_named(bench, cli, change, cause):
    bench("two-routes")
    edit(change)
    result = cli("report", "a", "--out=checked")
    assert (result.status, result.out) == (2, "")
    assert str(result_file()) in result.err
    assert cause in result.err
    assert not Path("checked").exists()


def test_inputs_are_never_overwritten_and_a_folder_needs_runs(bench, cli):
    bench("two-routes")
    Path("linked").mkdir()
    Path("linked/runs.csv").symlink_to(result_file().absolute())
    before = {path: path.read_bytes() for path in Path("a").rglob("*.*")}
    for folder, out, cause in [
        ("a", "a", "an input"),
        ("a/runs", "a/../a", "an input"),
        ("a", "linked", "an input"),
        ("a/problems", "checked", "no run"),
        ("absent", "checked", "no such folder"),
    ]:
        result = cli("report", folder, f"--out={out}")
        assert result.status == 2
        assert cause in result.err
    assert {path: path.read_bytes() for path in Path("a").rglob("*.*")} == before


# Verifying.


@pytest.mark.parametrize("kind", KINDS)
def test_every_final_figure_is_checked(bench, kind):
    bench(KINDS[kind], algo="rule")
    path = result_file()
    honest = path.read_text()
    assert load_runs("a")[0].verify().status == "verified"
    places = [(None, "optimum"), (None, "deadline"), (None, "time_price")]
    places += [(place, name) for place in (0, -1) for name in (*FIGURES, "success_error")]
    for place, name in places:
        run = json.loads(honest)
        holder = run if place is None else result_scores(run)[place]
        holder[name] = (holder.get(name) or 0) + 1e-4
        if name == "success_error":
            holder["episodes"] = 5
        path.write_text(json.dumps(run))
        verdict = load_runs("a")[0].verify()
        assert verdict.failed, (place, name)
        assert name in verdict.reasons[0]


@pytest.mark.parametrize(
    "problem",
    [
        "two-routes --objective=on-time",
        "two-routes --deadline=4 --shaping",
        "five-lanes",
        "office --target=S5",
        "fork.json --robots=3 --objective=on-time",
        "rooms:17",
        "rooms --training-maps=2",
    ],
)
def test_an_honest_run_verifies_and_is_resumed(bench, problem):
    bench(problem, algo="rule")
    assert load_runs("a")[0].verify().status == "verified"
    assert "1 of 1 runs are already finished" in bench(problem, algo="rule").err


@pytest.mark.parametrize(
    ("deadline", "right", "wrong"),
    [(10, [0.035], [0.034, 0.036, None]), (12, [0, 0.02, 0.035], [-0.01, 0.036]), (4, [0.035, 9], [0.034])],
)
def test_a_time_price_is_any_slope_of_the_frontier_at_the_deadline(bench, deadline, right, wrong):
    bench(f"two-routes --deadline={deadline}", algo="rule")
    for price in right + wrong:
        edit(lambda run, price=price: run.update(time_price=price))
        assert load_runs("a")[0].verify().status == ("verified" if price in right else "failed"), price


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_time_price_of_an_earlier_release_is_checked(tmp_path, release):
    shutil.copytree(SAMPLES / f"release-{release}/sweep/runs/five-lanes", tmp_path / "old")
    edit(lambda old: old.update(time_price=0.9 * old["time_price"]), load_runs(tmp_path)[0].path)
    edited, honest = (run.verify() for run in load_runs(tmp_path))
    assert "time_price" in edited.reasons[0]
    assert honest.status == "verified"


def test_a_tiny_chance_of_failure_is_checked_by_its_own_digits(bench):
    bench("two-routes --robots=16", algo="rule")
    (run,) = load_runs("a")
    assert run.score.failure_probability == pytest.approx(0.3**16)
    assert run.verify().status == "verified"
    edit(lambda run: run["checkpoints"][-1]["last"].update(failure_probability=1e-15))
    assert "failure_probability" in load_runs("a")[0].verify().reasons[0]


def test_a_report_says_when_it_has_checked_nothing(bench, cli):
    bench("two-routes")
    assert "as stored" in cli("report", "a", "--out=checked").err
    assert "as stored" not in cli("report", "a", "--out=checked", "--verify").err


def test_an_edited_result_fails_ranks_last_and_is_not_resumed(bench, report):
    bench("two-routes")
    edit(
        lambda run: [
            each.update(shortfall=0, regret=0, success_probability=0.91) for each in result_scores(run)
        ]
    )
    status, printed = report("a", "--verify")
    assert (status, printed["runs"][0]["verification"]) == (1, "failed")
    assert shortfalls(printed)["mine:train"] == 1
    assert "failed verification: 1 of 1" in Path("checked/report.html").read_text()
    again = bench("two-routes --json")
    assert "doing that run again" in again.err
    assert again.json()["runs"][0]["shortfall"] == pytest.approx(0.07)


@pytest.mark.parametrize("kind", KINDS)
def test_no_table_can_be_lost_or_damaged_unnoticed(bench, report, kind):
    bench(KINDS[kind], algo="rule")
    tables = [path for path in result_file().parent.iterdir() if path != result_file()]
    assert len(tables) == {"scenario": 1, "team": 2, "family": 3}[kind]
    for path in tables:
        whole = path.read_bytes()
        path.write_bytes(whole[:-9])
        assert path.name in load_runs("a")[0].verify().reasons[0]
        path.unlink()
        assert load_runs("a")[0].verify().failed
        path.write_bytes(whole)
    tables[0].unlink()
    assert (report("a")[0], report("a", "--verify")[0]) == (0, 1)


def test_a_table_that_does_not_fit_fails_and_is_not_drawn(bench, cli):
    bench("two-routes")
    path = result_file().with_suffix(".policy.json")
    swarm_gym.Policy([[1.0]]).save(path)
    assert path.name in load_runs("a")[0].verify().reasons[0]
    assert cli("report", "a", "--out=checked").status == 0


def test_a_familys_other_splits_and_last_checkpoint_must_agree_with_themselves(bench):
    bench("rooms", algo="rule")
    honest = result_file().read_text()
    for place in ("train", "validation", "large", "checkpoint"):
        for name in sorted(set(FIGURES) - {"expected_time"}):
            run = json.loads(honest)
            holders = {part["group"]: part["score"] for part in run["parts"]}
            holders["checkpoint"] = run["checkpoints"][-1]["last"]
            holders[place][name] += 1e-3
            result_file().write_text(json.dumps(run))
            assert load_runs("a")[0].verify().failed, (place, name)
    result_file().write_text(honest)
    edit(lambda run: run["checkpoints"][-1].update(kept=0.5))
    assert "checkpoint's kept" in load_runs("a")[0].verify().reasons[0]


def test_a_family_cannot_drop_or_reweigh_a_map_or_report_another_split(bench):
    bench("rooms", algo="rule")
    honest = result_file().read_text()
    assert len(load_runs("a")[0].policies()) == 3
    changes = (
        lambda run: run["parts"].pop(7),
        lambda run: run["parts"][7].update(weight=9),
        lambda run: run.update(parts=[part for part in run["parts"] if part["group"] != "large"]),
        lambda run: run.update(mean_of="train"),
    )
    for change in changes:
        result_file().write_text(honest)
        edit(change)
        with pytest.raises(ScenarioError, match=r"parts: |mean_of: "):
            load_runs("a")


def disown_tables(run):
    for part in run["parts"]:
        part.update(table=None, packed=False)


def call_it_estimated(run):
    disown_tables(run)
    for each in result_scores(run):
        each.update(episodes=100, shortfall_error=0.003, success_error=0.002, time_error=0.001)


def delete_tables():
    for path in set(result_file().parent.iterdir()) - {result_file()}:
        path.unlink()


@pytest.mark.parametrize("kind", KINDS)
def test_disowning_the_tables_never_passes_as_verified(bench, kind):
    bench(KINDS[kind], algo="rule")
    honest = result_file().read_text()
    edit(call_it_estimated)
    assert "lies beside it" in load_runs("a")[0].verify().reasons[0]
    delete_tables()
    assert load_runs("a")[0].verify().status == "unverified"
    result_file().write_text(honest)
    edit(disown_tables)
    assert load_runs("a")[0].verify().failed


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimate_is_marked_everywhere(bench, cli, report, kind):
    (exact,) = bench(f"{KINDS[kind]} --json", algo="rule").json()["runs"]
    edit(call_it_estimated)
    delete_tables()
    status, printed = report("a", "--verify")
    assert (status, exact["estimated"], printed["runs"][0]["estimated"]) == (0, False, True)
    assert printed["runs"][0]["success_error"] > 0
    for name in ("runs", "summary", "ranking", "comparisons"):
        rows = csv.DictReader(Path(f"checked/{name}.csv").read_text().splitlines())
        assert "True" in [row["estimated"] for row in rows], name
    for text in (cli("report", "a", "--out=checked").out, Path("checked/report.html").read_text()):
        assert "mine:rule [estimated]" in text
        assert f"~{exact['shortfall']:.4f}" in text


@pytest.mark.parametrize("problem", ["five-lanes", "two-routes --objective=on-time", "fork.json --robots=3"])
def test_an_agents_run_is_resumed_and_unverified_until_it_contradicts_itself(bench, problem):
    assert "(estimated, standard error" in bench(problem, algo="agent").err
    assert "1 of 1 runs are already finished" in bench(problem, algo="agent").err
    assert load_runs("a")[0].verify().status == "unverified"
    honest = result_file().read_text()
    for name in ("shortfall", "regret"):
        result_file().write_text(honest)
        edit(lambda run, name=name: run["checkpoints"][-1]["last"].update({name: -0.5}))
        assert name in load_runs("a")[0].verify().reasons[0]


def test_the_samples_of_packed_tables_and_of_a_failure_open():
    tables = packed_tables.load_tables(SAMPLES / "tables-1.json.gz")
    assert {name: score(table, "two-routes").shortfall for name, table in tables.items()} == pytest.approx(
        {"half": 0.07, "detour": 0.2}
    )
    failure = load_failure(SAMPLES / "failure-1.json")
    assert (failure.settings, failure.message) == (
        load_run(SAMPLES / "run-3.json").settings,
        "ValueError: diverged",
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" " * (2**25 + 1), "limit of 32 MiB"),
        (b'{"format": "swarm-gym-tables/2"}', "newer"),
        (b'{"format": "swarm-gym-tables/1", "tables": {"x": {}}}', r"tables\.x\.action_count"),
        (b"\x80\x04K\x01.", "not valid"),
    ],
    ids=["too large", "newer", "no policy", "a pickle"],
)
def test_faulty_packed_tables_are_refused(tmp_path, content, cause):
    (tmp_path / "x.gz").write_bytes(gzip.compress(content, compresslevel=1))
    with pytest.raises(ScenarioError, match=rf"x\.gz: .*{cause}"):
        packed_tables.load_tables(tmp_path / "x.gz")
