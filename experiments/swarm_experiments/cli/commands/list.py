"""`swarm-gym list`: the built-in scenarios, families and algorithms."""

from typing import Any

from swarm_experiments.cli.options import JsonOption


def command(json: JsonOption = False) -> None:
    """List the built-in scenarios, families and algorithms."""
    from swarm_baselines import ALGORITHMS
    from swarm_experiments.console import print_json, print_table
    from swarm_gym import load_scenario, scenario_names
    from swarm_gym.scenarios.families import FAMILIES

    scenarios = [
        {
            "name": scenario.name,
            "vertices": len(scenario.vertices),
            "deadline": scenario.deadline,
            "description": scenario.description,
        }
        for scenario in map(load_scenario, scenario_names())
    ]
    families = [{"name": name, "description": family.description} for name, family in FAMILIES.items()]
    algorithms = [
        {"name": name, "steps": algorithm.steps, "description": algorithm.summary}
        for name, algorithm in ALGORITHMS.items()
    ]
    if json:
        print_json({"scenarios": scenarios, "families": families, "algorithms": algorithms})
        return
    tables: dict[str, list[dict[str, Any]]] = {
        "Scenarios": scenarios,
        "Families (rooms:17 is one map)": families,
        "Algorithms": algorithms,
    }
    for title, entries in tables.items():
        rows = [list(entry.values()) for entry in entries]
        print_table(title, list(entries[0]), rows)
