"""Checks on the arguments of commands that read one of the user's files and write another."""

import os
from pathlib import Path

from swarm_gym.core.errors import ScenarioError


def column_roles(pairs: list[str] | None) -> dict[str, str]:
    """The values of `--column ROLE=NAME` as a dictionary."""
    roles = {}
    for pair in pairs or ():
        role, _, name = pair.partition("=")
        if not name.strip():
            raise ScenarioError(f"--column: expected ROLE=NAME, such as length=Dist, not {pair!r}")
        roles[role.strip().lower()] = name
    return roles


def check_not_input(output: Path, *inputs: Path | str | None) -> None:
    for path in inputs:
        if path is not None and os.path.realpath(path) == os.path.realpath(output):
            raise ScenarioError(f"{output}: this is an input, which would be lost; give another --output")
