import copy
import gc
import json

import pytest

from swarm_gym import Scenario, ScenarioError, load_scenario
from swarm_gym.io.bulk_parsing import parse_in_bulk
from swarm_gym.io.documents import validate

PLAIN = {
    "description": "a: b",
    "start": "s:1",
    "targets": [7],
    "deadline": 9,
    "levels": 2,
    "uncertainty": {"ratio": 0.5, "budget": 1},
    "vertices": [{"id": "s:1", "x": 0, "y": 0.5}, {"id": 7}],
    "edges": [
        {"u": "s:1", "v": 7, "length": 2, "t_min": 1, "t_max": 2.5, "safety": {"kind": kind, **parameters}}
        for kind, parameters in {
            "power": {"scale": 1, "shape": 2},
            "sigmoid": {"midpoint": -1, "steepness": 2},
            "weibull": {"scale": 3, "shape": 0.5},
        }.items()
    ],
}
ABSENT = object()
ODD_VALUES = [ABSENT, None, True, "", "7", -1, 0, 7.0, 1e3, 2**70, float("nan"), float("inf"), [], {}]


def places(part, path=()):
    """The path of keys and indices to every value within parsed JSON."""
    if isinstance(part, dict):
        keys = part.keys()
    elif isinstance(part, list):
        keys = range(len(part))
    else:
        return
    for key in keys:
        yield *path, key
        yield from places(part[key], (*path, key))


def outcome(document):
    try:
        scenario = validate(Scenario, document, "file")
    except ScenarioError as error:
        return str(error)
    return scenario, repr((scenario.vertices, scenario.edges))


def test_the_bulk_parser_agrees_with_the_general_reader_whatever_is_changed():
    taken = 0
    for *parents, last in places(PLAIN):
        for value in ODD_VALUES:
            part = document = copy.deepcopy(PLAIN)
            for key in parents:
                part = part[key]
            part[last] = value
            if value is ABSENT:
                del part[last]
            parsed = parse_in_bulk(json.dumps(document))
            if parsed is not None:
                assert outcome(parsed) == outcome(document), (parents, last, value)
                taken += 1
    assert taken > 100


@pytest.mark.parametrize("key", ["deadline", "ratio", "id", "x", "t_max", "kind", "shape"])
@pytest.mark.parametrize("colon", [":", "\\u003a"])
def test_a_repeated_key_is_refused_at_any_depth(tmp_path, key, colon):
    text = json.dumps({"format": "swarm-gym/1", **PLAIN}).replace('"id": "s:1"', f'"id": "s{colon}1"')
    start = text.index(f'"{key}"')
    pair = text[start : min(text.index(",", start), text.index("}", start))]
    (tmp_path / "twice.json").write_text(f"{text[:start]}{pair}, {text[start:]}")
    with pytest.raises(ScenarioError, match=f"'{key}' appears twice"):
        load_scenario(tmp_path / "twice.json")
    assert gc.isenabled()
