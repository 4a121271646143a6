import dataclasses

import numpy as np
import pytest

from swarm_gym import Cost, ScenarioError, load_scenario


def with_costs(*costs):
    return dataclasses.replace(load_scenario("two-routes").model(), further_costs=costs)


def test_costs_and_limits_begin_with_time():
    model = with_costs(Cost("energy", [1, 2, 3], 5))
    assert model.cost_names == ("time", "energy")
    assert model.costs.tolist() == [[4, 6, 6], [1, 2, 3]]
    assert model.limits.tolist() == [10, 5]


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (("heat", [1, 2, 3], 5), "Cost"),
        (Cost("time", [1, 2, 3], 5), "'time'"),
        (Cost("energy", [1, 2, 3], 5), "'energy'"),
        (Cost("heat", [1, 2, 3, 4], 5), r"per_move.*\(4,\)"),
        (Cost("heat", ["a", 2, 3], 5), "per_move"),
        (Cost("heat", [1, np.nan, 3], 5), r"per_move\[1\]"),
        (Cost("heat", [1, 2, 3], np.nan), "limit"),
    ],
)
def test_a_bad_cost_is_refused_with_its_place(cost, cause):
    with pytest.raises(ScenarioError, match=rf"further_costs\[1\]: .*{cause}"):
        with_costs(Cost("energy", [1, 2, 3], 5), cost)
