"""The plan file: instructions that robots can follow without this package, and the scenario they are for."""

import re
import warnings
from pathlib import Path
from typing import Any

from swarm_gym.core.errors import ScenarioWarning, check_choice, located
from swarm_gym.io.documents import read_document, validate, write_document
from swarm_gym.io.files import PathLike, read_bytes
from swarm_solvers.swarm.convoy.plan import ConvoyPlan
from swarm_solvers.swarm.convoy.plan_file import ConvoyPlanFile
from swarm_solvers.swarm.fixed.plan import Plan
from swarm_solvers.swarm.fixed.plan_file import FixedPlanFile
from swarm_solvers.swarm.plan_schema import FORMAT_1, FORMAT_2, PlanFile
from swarm_solvers.swarm.team_plan import TeamPlan, check_plan

_SCHEMAS: dict[str, type[PlanFile[Any]]] = {"fixed": FixedPlanFile, "convoy": ConvoyPlanFile}
_NAMES_A_PLAN = re.compile(rb'"format"\s*:\s*"swarm-gym-plan')


def save_plan(plan: TeamPlan, path: PathLike) -> None:
    """Write a plan as versioned JSON, which `load_plan` reads and a robot's own software can follow.

    Args:
        plan: what `deploy` returned.
        path: the file, which is replaced whole or not at all.

    Raises:
        ScenarioError: if `plan` is not one, or the file cannot be written.
    """
    check_plan(plan)
    schema = _SCHEMAS[plan.coordination]
    write_document(path, schema.format_for(plan), schema.content(plan))


def load_plan(path: PathLike, *, encoding: str | None = None) -> Plan | ConvoyPlan:
    """Read a plan file. Its figures are computed anew, so they are true after an edit.

    Args:
        path: a file written by `save_plan`.
        encoding: its code page, if an editor has saved it as something other than Unicode.

    Returns:
        The plan. A `ScenarioWarning` says if it no longer does what the file promises.

    Raises:
        ScenarioError: if the file cannot be read, or a move in it is not one of the scenario's.
    """
    # The second format only adds to the first, whose keys need no change.
    document = read_document(path, FORMAT_2, encoding, older={FORMAT_1: dict})
    with located(path):
        coordination = document.get("coordination", "fixed")
        check_choice("coordination", coordination, _SCHEMAS)
        stored = validate(_SCHEMAS[coordination], document, path)
        plan: Plan | ConvoyPlan = stored.to_plan()
    for promise in stored.broken_promises(plan):
        warnings.warn(f"{path}: {promise}", ScenarioWarning, stacklevel=2)
    return plan


def is_plan_file(path: PathLike) -> bool:
    """Whether a file says that it is a plan, for commands that also take a scenario."""
    try:
        if not Path(path).is_file():
            return False
        content = read_bytes(path)
    except OSError:  # Reading it as a scenario will name the fault.
        return False
    # Without its zero bytes, UTF-16 matches too.
    return _NAMES_A_PLAN.search(content.replace(b"\0", b"")) is not None
