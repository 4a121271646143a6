import itertools

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom, chi2

from swarm_gym import Edge, ScenarioError, ScenarioWarning, Sigmoid, load_scenario, save_scenario
from swarm_gym.fitting.confidence import confidence_band, monotone_band, sigmoid_band
from swarm_gym.fitting.logistic import fit_sigmoid
from swarm_gym.maps import fit_safety, with_fitted_safety
from tests.random_scenarios import sketch

KNOTS = np.array([2.0, 4.0, 6.0])


def crossings(successes, each):
    """So many successes among `each` attempts at each knot."""
    return np.repeat(KNOTS, each), (np.arange(each) < np.array(successes)[:, None]).ravel()


@pytest.mark.parametrize("assume", ["sigmoid", "monotone"])
def test_with_few_data_the_exact_chance_of_a_miss_is_within_the_risk(assume):
    risk = 0.2
    outcomes = list(itertools.product(range(4), repeat=3))
    logs = [crossings(successes, 3) for successes in outcomes]
    bands = [confidence_band(*log, fit_sigmoid(*log), KNOTS, risk, assume) for log in logs]
    lower, upper = (np.array([band[side].probabilities for band in bands]) for side in (0, 1))
    misses = []
    for level, slope in itertools.product(np.linspace(-6, 6, 49), [0, 0.2, 0.5, 1, 2, 5]):
        truth = expit(level + slope * (KNOTS - 4))
        misses.append(
            binom.pmf(outcomes, 3, truth).prod(axis=1) @ ((truth < lower) | (truth > upper)).any(axis=1)
        )
    assert 0.005 < max(misses) <= risk


@pytest.mark.parametrize("successes", [[90, 170, 196], [150, 197, 200], [180, 190, 191], [2, 120, 199]])
def test_with_many_data_the_band_is_that_of_a_search_over_all_sigmoids_with_floors(successes):
    # At three even steps, such a curve is any whose log-odds rise, and by no more in the second step.
    successes = np.array(successes)
    risk = 0.01
    log = crossings(successes, 200)
    band = sigmoid_band(*log, fit_sigmoid(*log), KNOTS, risk)

    margins = 0.2 * (band.upper - band.lower)
    axes = np.clip(np.linspace(band.lower - margins, band.upper + margins, 130), 1e-7, 1 - 1e-7)
    curves = np.reshape(np.meshgrid(*axes.T), (3, -1))
    fast, middle, slow = (1 - curves) / curves
    curves = curves[:, (fast >= middle) & (middle >= slow) & (middle**2 <= fast * slow)]
    likelihood = successes @ np.log(curves) + (200 - successes) @ np.log1p(-curves)
    passing = curves[:, likelihood >= likelihood.max() - max(chi2.isf(risk / 3, 1) / 2, -np.log(risk))]
    grid_step = np.diff(axes, axis=0).max(axis=0)
    assert (np.abs(band.lower - passing.min(axis=1)) <= 2 * grid_step).all()
    assert (np.abs(band.upper - passing.max(axis=1)) <= 2 * grid_step).all()


@pytest.mark.parametrize("floor", [0, 0.002, 0.01, 0.1])
@pytest.mark.parametrize("each", [20, 200])
def test_the_band_allows_for_any_floor_of_risk(floor, each):
    knots = np.arange(10.0, 21, 2)
    truth = (1 - floor) * expit(knots - 10)
    times = knots.repeat(each)
    rng = np.random.default_rng(0)
    misses = 0
    for _ in range(40):
        success = rng.random(len(times)) < truth.repeat(each)
        lower, upper, _ = sigmoid_band(times, success, fit_sigmoid(times, success), knots, 0.05)
        misses += (truth < lower).any() or (truth > upper).any()
    assert misses <= binom.isf(0.01, 40, 0.05)


def test_a_sigmoid_vouches_for_no_speed_above_those_that_were_tried():
    times, success = crossings([120, 180, 196], 200)
    band = confidence_band(times, success, fit_sigmoid(times, success), np.arange(1.0, 9), 0.05, "sigmoid")
    assert band.lower(1) == 0
    assert 0.5 < band.lower(2) < 0.6
    assert band.lower(8) < 196 / 200


def test_a_lucky_speed_on_a_plateau_is_not_vouched_for():
    # The three middle times share a safety of 0.88, and the slowest of them happened to go well.
    knots = np.arange(10.0, 21, 2)
    times = knots.repeat(50)
    success = (np.arange(50) < np.array([25, 44, 44, 48, 50, 50])[:, None]).ravel()
    band = confidence_band(times, success, fit_sigmoid(times, success), knots, 0.05, "sigmoid")
    assert not band.refutes_sigmoid
    assert 0.8 < band.lower(16) < 0.88


def test_successes_at_one_time_say_nothing_of_faster_ones():
    times = np.full(50, 4.0)
    success = np.ones(50, dtype=bool)
    lower, upper = monotone_band(times, success, KNOTS, 0.12)
    assert lower == pytest.approx([0, 0.01 ** (1 / 50), 0.01 ** (1 / 50)])  # Twelve windows share the risk.
    assert upper.tolist() == [1, 1, 1]
    lower, upper, _ = sigmoid_band(times, success, fit_sigmoid(times, success), KNOTS, 0.12)
    assert lower[0] == 0
    assert 0.9 < lower[1] == pytest.approx(lower[2])
    assert lower[1] ** 50 <= 0.12
    assert upper.tolist() == [1, 1, 1]


@pytest.fixture
def site():
    plain = sketch(("s", "a", 1, 1), ("a", "g", 1, 1), deadline=9)
    return plain.replace(edges=[Edge(e.u, e.v, 2, 6, Sigmoid(0, 1)) for e in plain.edges], time_step=2)


def log_of(tmp_path, edge, successes, each):
    rows = (f"{edge},{time},{ok}" for time, ok in zip(*crossings(successes, each), strict=True))
    (tmp_path / "log.csv").write_text("\n".join(["edge,time,success", *rows]))
    return tmp_path / "log.csv"


def test_what_is_assumed_of_edges_without_data(site, tmp_path):
    fits = fit_safety(log_of(tmp_path, "s-a", [5, 8, 10], 10), site, confidence=0.95)
    doubted, trusted = (with_fitted_safety(site, fits, trust_unlogged=trust) for trust in (False, True))
    assert doubted.model().at_lower_bound().success[3:].tolist() == [0, 0, 0]
    assert doubted.model().at_upper_bound().success[3:].tolist() == [1, 1, 1]
    assert trusted.edges == (doubted.edges[0], site.edges[1])
    later = fit_safety(log_of(tmp_path, "a-g", [9, 10, 10], 10), site, confidence=0.95)
    assert with_fitted_safety(doubted, later).edges[0] == doubted.edges[0]
    with pytest.warns(ScenarioWarning, match="bounds.*dropped.*`confidence`"):
        assert not with_fitted_safety(doubted, fit_safety(tmp_path / "log.csv", site)).has_bounds


def test_bounds_still_hold_between_the_travel_times(site, tmp_path):
    fits = fit_safety(log_of(tmp_path, "s-a", [40, 800, 998], 1000), site, confidence=0.95)
    finer = with_fitted_safety(site, fits).replace(time_step=0.25).model()
    truth = expit(2.28 * (finer.time - 3.39))
    assert (finer.at_lower_bound().success <= truth).all()
    assert (truth <= finer.at_upper_bound().success).all()


def test_a_log_that_follows_no_sigmoid_is_noticed(site, tmp_path):
    with pytest.warns(ScenarioWarning, match=r"'s->a' .*no sigmoid.*monotone"):
        (fit,) = fit_safety(log_of(tmp_path, "s-a", [500, 500, 950], 1000), site, confidence=0.95).values()
    for time, truth in zip(KNOTS, [0.5, 0.5, 0.95], strict=True):
        assert fit.lower(time) < truth < fit.upper(time)


@pytest.mark.parametrize("confidence", [0, 1, 95, float("nan")])
def test_a_confidence_is_a_probability(site, confidence):
    with pytest.raises(ScenarioError, match=r"confidence.* must be"):
        fit_safety("unread.csv", site, confidence=confidence)


def test_from_a_log_to_a_guarantee_on_the_command_line(cli, site, tmp_path):
    save_scenario(site, tmp_path / "site.json")
    log = log_of(tmp_path, "s-a", [60, 90, 99], 100)
    fitted = tmp_path / "fitted.json"
    fit = "fit", log, "--scenario", tmp_path / "site.json", "--confidence", 0.95, "-o", fitted
    assert "Edges without crossings: 1" in cli(*fit).out
    assert "No route can be guaranteed" in cli("solve", fitted).out
    (row,) = cli(*fit, "--trust-unlogged", "--json").json()["fits"]
    assert row["lower"] == list(load_scenario(fitted).edges[0].safety_lower.probabilities)

    plan = cli("solve", fitted, "--json", "--deadline", 12).json()
    assert plan["success_probability"] == pytest.approx(row["lower"][-1] * expit(6))
    assert plan["estimated_success_probability"] > plan["success_probability"]
    assert [(each["u"], each["v"]) for each in plan["edges_to_measure"]] == [("s", "a")]
    curve = cli("frontier", fitted, "--json").json()
    for key in ("success_probabilit", "estimated_success_probabilit"):
        assert curve[f"{key}ies"][-1] == pytest.approx(plan[f"{key}y"])
    assert "give --scenario too" in cli("fit", log, "--confidence", 0.95).err
