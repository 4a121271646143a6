import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from swarm_experiments.report.statistics import Estimate, Seeds, difference, estimate, interquartile_mean


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=20))
def test_the_interquartile_mean_is_scipys_trimmed_mean(values):
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25), abs=1e-9)


@given(st.integers(0, 1000), st.integers(5, 30))
def test_a_difference_has_at_least_yuens_standard_error(seed, count):
    first, second = np.random.default_rng(seed).normal(size=(2, count))
    yuen = stats.ttest_ind(first, second, equal_var=False, trim=0.25)
    result = difference([Seeds(first)], [Seeds(second)])
    assert result.mean == pytest.approx(np.mean(yuen.confidence_interval()))
    assert result.high - result.mean >= stats.norm.ppf(0.975) * abs(result.mean / yuen.statistic)


def test_with_many_seeds_the_interval_agrees_with_scipys_bootstrap():
    values = np.random.default_rng(0).normal(size=300)
    reference = stats.bootstrap(
        [values],
        lambda sample, axis: stats.trim_mean(sample, 0.25, axis),
        method="percentile",
        random_state=1,
    )
    result = estimate([Seeds(values)])
    assert (result.low, result.high) == pytest.approx(tuple(reference.confidence_interval), abs=0.01)


def test_with_three_seeds_a_difference_has_welchs_interval():
    first = [0.1, 0.3, 0.15]
    second = [0.02, 0.05, 0.04]
    reference = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    result = difference([Seeds(first)], [Seeds(second)])
    assert (result.low, result.high) == pytest.approx(reference)


def is_told_apart(first, second):
    lead = difference([Seeds(first)], [Seeds(second)])
    return lead.low > 0 or lead.high < 0


@pytest.mark.parametrize("seeds", [3, 4, 5, 10])
@pytest.mark.parametrize("law", ["normal", "lognormal"])
def test_equal_learners_are_seldom_told_apart(seeds, law):
    pairs = getattr(np.random.default_rng(0), law)(size=(200, 2, seeds))
    assert sum(is_told_apart(*pair) for pair in pairs) <= stats.binom.ppf(0.99, len(pairs), 0.05)


@pytest.mark.parametrize("seeds", range(3, 11))
def test_the_exact_chance_of_a_false_alarm_when_a_coin_decides_each_seed(seeds):
    chance = 0.0
    for heads in itertools.product(range(seeds + 1), repeat=2):
        if is_told_apart(*([1] * count + [0] * (seeds - count) for count in heads)):
            chance += stats.binom.pmf(heads, seeds, 0.5).prod()
    # With five seeds, four good ones against four bad ones pass for a difference. The manual says so.
    assert chance <= (2 * (6 / 32) ** 2 + 1e-12 if seeds == 5 else 0.05)


def test_fewer_than_three_seeds_tell_nothing_unless_the_figure_needs_no_seed():
    three = [Seeds([0.1, 0.1, 0.1])]
    assert difference([Seeds([0.9, 0.9])], three).low is None
    assert difference([Seeds([0.9])], three).low is None
    assert difference([Seeds([0.9], is_fixed=True)], three).low == pytest.approx(0.8)


def test_seeds_that_agree_by_luck_do_not_hide_the_error_of_their_estimates():
    result = difference([Seeds([0.2] * 4, errors=[0.2] * 4)], [Seeds([0.1] * 4)])
    assert (result.low, result.high) == pytest.approx(stats.norm.interval(0.95, 0.1, 0.1))
    assert result.from_episodes


def test_problems_are_never_trimmed_and_count_equally():
    assert estimate([Seeds([0, 0])] * 3 + [Seeds([1, 1])]).mean == 0.25
    assert estimate([Seeds([0] * 9), Seeds([1])]).mean == 0.5


def test_differences_between_problems_do_not_widen_the_interval():
    assert estimate([Seeds([0, 0, 0, 0]), Seeds([1, 1, 1, 1])]) == Estimate(0.5, 0.5, 0.5)


def test_single_seeds_have_no_interval():
    assert estimate([Seeds([1]), Seeds([3])]) == Estimate(2)
    assert estimate([Seeds([1]), Seeds([3, 3])]) == Estimate(2)


def test_an_infinite_time_is_trimmed_and_never_becomes_nan():
    assert estimate([Seeds([1, 1, 1, 1, math.inf])]) == Estimate(1, 1, math.inf)
