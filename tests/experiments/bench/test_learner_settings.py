import pytest

from swarm_experiments.bench.learner_settings import assign_settings
from swarm_gym import ScenarioError


@pytest.fixture(autouse=True)
def learners(project):
    code = """
def one(task, rate=0.5, *, epochs=2, masked=False, free=None): pass
def two(task, rate=0.5): pass
def loose(task, **options): pass
def needy(task, rate): pass
"""
    project("mine.py", code)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("free=1e-3", 0.001),
        ("free=[64, 1e2, tanh]", [64, 100.0, "tanh"]),
        ("free='1e-3'", "1e-3"),
        ("free=a=b", "a=b"),
        ("free=2020-01-01", "2020-01-01"),
        ("epochs=1e3", 1000),
        ("rate=1", 1.0),
        ("rate=null", None),
        ("masked=true", True),
    ],
)
def test_values(text, value):
    (parsed,) = assign_settings(["mine:one"], [text])["mine:one"].values()
    assert repr(parsed) == repr(value)


def test_a_name_reaches_those_that_have_it_and_the_particular_wins():
    assert assign_settings(
        ["mine:one", "mine:two", "mine:loose"], ["mine:two.rate=3", "rate=1", "epochs=4"]
    ) == {
        "mine:one": {"rate": 1, "epochs": 4},
        "mine:two": {"rate": 3},
        "mine:loose": {"rate": 1, "epochs": 4},
    }


@pytest.mark.parametrize(
    ("algo", "text", "cause"),
    [
        ("mine:one", "rat=1", "has rate, epochs, masked, free.*did you mean 'rate'"),
        ("mine:one", "rate", "expected NAME=VALUE"),
        ("mine:one", "rate=fast", "expects a number"),
        ("mine:one", "masked=1", "true or false"),
        ("mine:one", "free=.nan", "finite"),
        ("mine:one", "free=[1", "a list"),
        ("mine:one", "mine:two.rate=1", "not among the algorithms"),
        ("mine:loose", "task=1", "unknown setting"),
        ("model-based", "planner=1", "unknown setting"),
    ],
)
def test_refusals(algo, text, cause):
    with pytest.raises(ScenarioError, match=cause):
        assign_settings([algo], [text])


def test_a_setting_without_a_default_must_be_given():
    with pytest.raises(ScenarioError, match="--set rate=VALUE"):
        assign_settings(["mine:needy"], [])
