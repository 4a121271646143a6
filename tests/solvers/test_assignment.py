import heapq
import itertools
import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_gym import ScenarioError
from swarm_solvers import InfeasibleError
from swarm_solvers.swarm import assign, assignment, smallest_team

EXACT = ["optimal", "branch-and-bound"]
METHODS = [*EXACT, "relaxed", "random"]

risks = st.floats(1e-3, 0.999) | st.sampled_from([0.0, 1e-300, 1e-15, 0.5, 1 - 1e-15, 1.0])
few_risks = st.lists(risks, min_size=1, max_size=4)


def coverage(failure, counts):
    return math.prod(1 - Fraction(p) ** int(n) for p, n in zip(failure, counts, strict=True))


def all_splits(robots, targets):
    for cuts in itertools.combinations(range(1, robots), targets - 1):
        yield np.diff([0, *cuts, robots])


def inclusion_exclusion(kinds, robots):
    """Random assignment's success in 1,200 digits. `kinds` lists (failure probability, how many targets)."""
    with localcontext(prec=1200):
        hits = [(1 - Decimal(p)) / sum(n for _, n in kinds) for p, _ in kinds]
        return sum(
            (-1) ** sum(missed)
            * math.prod(math.comb(n, m) for (_, n), m in zip(kinds, missed, strict=True))
            * (1 - sum(hit * m for hit, m in zip(hits, missed, strict=True))) ** robots
            for missed in itertools.product(*(range(n + 1) for _, n in kinds))
        )


def close(value, rel=1e-10):
    return pytest.approx(float(value), rel=rel, abs=1e-300)


@pytest.mark.parametrize("method", EXACT)
@given(failure=few_risks, spare=st.integers(0, 9))
def test_exact_methods_equal_brute_force(method, failure, spare):
    robots = len(failure) + spare
    best = max(coverage(failure, counts) for counts in all_splits(robots, len(failure)))
    found = assign(failure, robots, method)
    assert found.robots.sum() == robots
    assert found.robots.min() >= 1
    for success, missed in [
        (found.success_probability, found.failure_probability),
        (coverage(failure, found.robots), 1 - coverage(failure, found.robots)),
    ]:
        assert float(success) == close(best)
        assert float(missed) == close(1 - best)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("robots", [50, 51, 99, 100, 700])
def test_exact_methods_equal_the_greedy_loop_on_fifty_targets(method, robots):
    failure = np.random.default_rng(robots).uniform(0.02, 0.95, 50).tolist()

    def entry(target, count):
        p = Fraction(failure[target])
        return -(1 - p ** (count + 1)) / (1 - p**count), target, count

    heap = sorted(entry(target, 1) for target in range(50))
    for _ in range(robots - 50):
        _, target, count = heap[0]
        heapq.heapreplace(heap, entry(target, count + 1))
    greedy = [count for _, _, count in sorted(heap, key=lambda item: item[1])]
    assert assign(failure, robots, method).robots.tolist() == greedy


@pytest.mark.parametrize("robots", [10**9, 10**12])
def test_no_transfer_improves_a_vast_team_over_a_thousand_targets(robots):
    failure = np.random.default_rng(0).uniform(0.001, 0.999, 1000)
    counts = assign(failure, robots).robots
    assert counts.sum() == robots
    with localcontext(prec=60):

        def log_gain(p, count):
            # p ** count is below 1e-1000, so dividing by 1 - p ** count changes no digit.
            return count * Decimal(p).ln() + (1 - Decimal(p)).ln()

        pairs = list(zip(failure.tolist(), counts.tolist(), strict=True))
        assert max(log_gain(p, n) for p, n in pairs) <= min(log_gain(p, n - 1) for p, n in pairs)


def test_branch_and_bound_splits_a_billion_robots_like_optimal():
    failure = [1e-15, 0.01, 0.3, 0.6, 0.999]
    assert (
        assign(failure, 10**9, "branch-and-bound").robots.tolist() == assign(failure, 10**9).robots.tolist()
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("robots", [41, 60, 10**9 + 7])
def test_equal_targets_get_equal_shares(method, robots):
    counts = assign([0.4] * 40, robots, method).robots
    assert (counts.sum(), np.ptp(counts)) == (robots, 1)


@pytest.mark.parametrize("method", METHODS)
@given(
    failure=st.lists(risks, min_size=1, max_size=12), spare=st.integers(0, 30) | st.integers(0, 10**15 - 12)
)
def test_every_method_is_feasible_and_no_better_than_optimal(method, failure, spare):
    robots = len(failure) + spare
    found = assign(failure, robots, method)
    assert found.robots.sum() == robots
    assert found.robots.min() >= 1
    assert found.success_probability <= assign(failure, robots).success_probability * (1 + 1e-9)
    assert found.success_probability + found.failure_probability == pytest.approx(1, abs=1e-15)


def test_relaxed_tends_to_the_optimum():
    failure = np.random.default_rng(1).uniform(0.05, 0.97, 12)

    def worst_log_gap(sizes):
        return max(
            math.log(assign(failure, size).success_probability)
            - math.log(assign(failure, size, "relaxed").success_probability)
            for size in sizes
        )

    gaps = [worst_log_gap(range(size, size + 12)) for size in (24, 100, 400, 2000)]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1e-3
    assert gaps[-1] < 1e-9


def test_the_relaxation_meets_the_corrected_multiplier_equation():
    failure = np.array([0.1, 0.5, 0.8])
    robots = 20
    k = assignment._fractional_split(-np.log(failure), robots - 3) - 1
    multipliers = failure ** (k + 1) * np.log(failure) / (1 - failure ** (k + 1))
    assert multipliers == pytest.approx(multipliers[0], rel=1e-12)
    assert k.sum() == pytest.approx(robots - 2 * 3)
    assert set(assign(failure, robots, "relaxed").robots - 1 - np.ceil(k)) <= {0, 1}


@pytest.mark.parametrize("method", [*EXACT, "relaxed"])
def test_certain_hopeless_and_nearly_certain_targets(method):
    assert assign([0, 0.5, 0], 10, method).robots.tolist() == [1, 8, 1]
    assert assign([0, 0], 5, method).success_probability == 1
    assert assign([1, 0.5], 5, method).success_probability == 0
    assert assign([1e-15, 1e-15], 2, method).failure_probability == close(2e-15)
    assert assign([1e-15, 1e-15], 4, method).failure_probability == close(2e-30)


@given(failure=few_risks, spare=st.integers(0, 10) | st.integers(0, 300) | st.integers(0, 10**14))
def test_random_equals_inclusion_exclusion(failure, spare):
    robots = len(failure) + spare
    exact = 0 if 1 in failure else inclusion_exclusion([(p, 1) for p in failure], robots)
    found = assign(failure, robots, "random")
    assert found.success_probability == close(exact)
    assert found.failure_probability == close(1 - exact, rel=1e-6)


@pytest.mark.parametrize(
    ("kinds", "robots"),
    [
        ([(0.0, 300)], 300),
        ([(0.0, 300)], 301),
        ([(0.3, 1000)], 2500),
        ([(0.3, 1000)], 12_000),
        ([(0.1, 30), (0.99, 10)], 5000),
        ([(0.2, 200), (1 - 1e-6, 1)], 10**9),
    ],
)
def test_random_stays_exact_where_the_alternating_sum_would_cancel(kinds, robots):
    failure = [p for p, count in kinds for _ in range(count)]
    assert assign(failure, robots, "random").success_probability == close(inclusion_exclusion(kinds, robots))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("success", [1e-6, 0.5, 0.8, 0.999])
def test_smallest_team_is_the_first_that_suffices(method, success):
    failure = [0.05, 0.3, 0.7, 0.0]
    first = next(k for k in itertools.count(4) if assign(failure, k, method).success_probability >= success)
    assert smallest_team(failure, success, method) == first


def test_smallest_team_by_hand():
    assert [smallest_team([0.1], p) for p in (0.9, 0.99, 0.999, 0.9991)] == [1, 2, 3, 4]
    assert smallest_team([0, 0], 1) == 2
    assert smallest_team([1 - 2**-30], 0.5) == math.ceil(math.log(0.5) / math.log1p(-(2**-30)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0.5, 1], 0.5), "no robot can reach target 1"),
        (([1e-15], 1), "certain"),
        (([0, 0], 1, "random"), "certain"),
        (([1 - 1e-15] * 2, 0.99), "needs over"),
    ],
)
def test_a_success_that_no_team_reaches(arguments, cause):
    with pytest.raises(InfeasibleError, match=cause):
        smallest_team(*arguments)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        *[(assign, ([0.1] * 3, 2, method), "2 cannot cover 3 targets") for method in METHODS],
        (assign, ([0.1], 2.5), "whole number"),
        (assign, ([0.1], 10**30), "over the limit"),
        (assign, ([0.1, math.nan], 2), r"\[1\] must be from 0 to 1"),
        (assign, ([], 2), "one for each target"),
        (assign, (["high"], 2), "list of numbers"),
        (assign, ([0.1], 2, "best"), "must be one of"),
        (assign, ([0.5] * 1000, 10**6, "branch-and-bound"), "too many"),
        (smallest_team, ([0.1], 80), "at most 1"),
        (smallest_team, ([0.1], 0), "above 0"),
    ],
)
def test_bad_input_is_refused(function, arguments, cause):
    with pytest.raises(ScenarioError, match=cause):
        function(*arguments)


@pytest.mark.parametrize("nines", range(1, 16))
def test_each_robot_that_fails_one_time_in_ten_adds_a_nine(nines):
    assert smallest_team([0.1], float("0." + "9" * nines)) == nines


def test_the_smallest_team_does_not_fall_short_of_a_success_near_one():
    # The fewest n with 0.9^n <= 1e-15 is 327.8, rounded up.
    assert smallest_team([0.9], 1 - 1e-15) == 328
