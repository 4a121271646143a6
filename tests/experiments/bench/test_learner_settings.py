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
def typed(task, size: int | None = None, rate: "float | None" = None, on: bool | None = None,
          count: int = 1, either: int | str | None = None): pass
def unresolved(task: "OnlyForTypeCheckers", size: int | None = None): pass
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


@pytest.mark.parametrize(
    ("algo", "text", "value"),
    [
        ("mine:typed", "size=1e3", 1000),
        ("mine:typed", "size=null", None),
        ("mine:typed", "rate=1", 1.0),
        ("mine:typed", "either=1e1", 10),
        ("mine:typed", "either=auto", "auto"),
        ("mine:unresolved", "size=1e3", 1000),
        ("mine:one", "epochs=0.5", 0.5),
    ],
)
def test_an_annotation_gives_the_type_that_a_default_of_none_cannot(algo, text, value):
    (parsed,) = assign_settings([algo], [text])[algo].values()
    assert repr(parsed) == repr(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("size=big", "a number"), ("size=2.5", "whole"), ("count=2.5", "whole"), ("on=1", "true or false")],
)
def test_a_value_that_contradicts_the_annotation_is_refused(text, cause):
    with pytest.raises(ScenarioError, match=f"--set {text}: .*{cause}"):
        assign_settings(["mine:typed"], [text])


def test_a_built_in_learner_takes_a_count_in_exponent_form():
    pytest.importorskip("stable_baselines3")
    chosen = assign_settings(["ppo-lag"], ["batch_size=1e3", "copies=1e1"])
    assert repr(chosen) == repr({"ppo-lag": {"batch_size": 1000, "copies": 10}})
