import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from swarm_gym import Clock, Policy, ScenarioError, load_policy
from swarm_solvers import evaluate


@pytest.mark.parametrize(("name", "success"), [("policy-1.json", 0.91), ("policy-1-on-time.json", 0.7)])
def test_the_stored_samples_open_whole(samples, name, success):
    assert evaluate("two-routes", load_policy(samples / name)).success_probability == pytest.approx(success)


def test_saving_changes_no_bit(tmp_path):
    policy = Policy(np.random.default_rng(0).dirichlet([0.1] * 5, 20))
    policy.save(tmp_path / "policy.json")
    assert np.array_equal(load_policy(tmp_path / "policy.json").probabilities, policy.probabilities)


def test_samples_follow_the_table():
    policy = Policy([[1, 0, 0, 0], [0.2, 0, 0.5, 0.3]])
    counts = np.bincount(policy.sample(np.ones(20_000, dtype=int), np.random.default_rng(0)))
    assert counts[1] == 0
    assert chisquare(counts[[0, 2, 3]], [4000, 10_000, 6000]).pvalue > 1e-3
    assert policy.sample(0, np.random.default_rng(0)) == 0


@pytest.mark.parametrize("table", [[0.5, 0.5], [[0.5, np.nan]], [[1.5, -0.5]], [["a"]], [[]]])
def test_a_bad_table_is_refused(table):
    with pytest.raises(ScenarioError, match="policy: "):
        Policy(table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"action_count": 1}, "actions: each must be"),
        ({"sizes": [1]}, "sizes: "),
        ({"tick": 1}, "both tick and"),
    ],
)
def test_a_damaged_file_is_refused(samples, tmp_path, changes, message):
    (tmp_path / "bad.json").write_text(
        json.dumps(json.loads((samples / "policy-1.json").read_text()) | changes)
    )
    with pytest.raises(ScenarioError, match=rf"bad\.json: .*{message}"):
        load_policy(tmp_path / "bad.json")


@given(st.integers(0, 2**32), st.sampled_from(["rows", "every tick", "two sets"]), st.booleans())
@settings(max_examples=60)
def test_every_layout_of_rows_reads_as_its_plain_table(tmp_path_factory, seed, layout, same_length):
    rng = np.random.default_rng(seed)
    vertices = 4
    action_count = 5
    ticks = 3
    last_ticks = 1
    row_count = {"rows": vertices * (ticks + 1), "every tick": vertices, "two sets": 2 * vertices}[layout]
    sizes = np.full(row_count, 2) if same_length else rng.integers(1, action_count + 1, row_count)
    actions = [rng.choice(action_count, size, replace=False) for size in sizes]
    weights = [rng.dirichlet(np.ones(size)) for size in sizes]
    table = np.zeros((vertices * (ticks + 1), action_count))
    for observation in range(len(table)):
        ticks_left, vertex = divmod(observation, vertices)
        second_set = vertex + vertices * (ticks_left > last_ticks)
        row = {"rows": observation, "every tick": vertex, "two sets": second_set}[layout]
        table[observation, actions[row]] = weights[row]

    policy = Policy.from_rows(
        sizes,
        np.concatenate(actions),
        np.concatenate(weights),
        action_count,
        Clock(1.0, ticks),
        every_tick=layout != "rows",
        last_ticks=last_ticks if layout == "two sets" else None,
    )
    path = tmp_path_factory.mktemp("policy") / "policy.json"
    policy.save(path)
    observations = rng.permutation(len(table))
    for each in (policy, load_policy(path)):
        assert np.array_equal(each.probabilities, table)
        places, chosen, chances = each.choices(observations)
        assert np.array_equal(table[observations[places], chosen], chances)
        assert len(places) == np.count_nonzero(table)
        assert (table[observations, each.sample(observations, rng)] > 0).all()
        with pytest.raises(IndexError):
            each.support(len(table))
