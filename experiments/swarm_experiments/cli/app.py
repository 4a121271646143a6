"""The entry point: finds the commands, and turns known errors into messages and exit statuses."""

import atexit
import functools
import gc
import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from swarm_experiments.cli.interrupts import exit_soon_after_interrupt
from swarm_experiments.plugins import import_plugins

BAD_INPUT = 2
INFEASIBLE = 3
UNSOLVED = 4
# The parameters by which commands name a file to write.
_OUTPUTS = "output", "plot", "html"
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def build_app() -> typer.Typer:
    """The command line, with one command for each module in `commands`."""
    # Plain help: formatting it with rich would double the start-up time.
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
    )
    app.callback()(_options)
    for name, module in import_plugins(f"{__package__}.commands").items():
        app.command(name.rstrip("_"))(_reporting_problems(module.command))
    return app


def main() -> None:
    # Importing makes many objects and little garbage, and searching them took a sixth of a short command.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    exit_soon_after_interrupt()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe on Windows cannot encode every vertex id.
        sys.stdout.reconfigure(errors="backslashreplace")
    build_app()(prog_name="swarm-gym")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("swarm-gym"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan robot deployments exactly, and score constrained RL against the optimum."""


def _reporting_problems(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its warnings and known errors as plain messages, and its inputs kept from harm."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from swarm_experiments.console import tell
        from swarm_gym.core.errors import MissingExtraError, ScenarioError, naming_flags
        from swarm_gym.io.guard import guarding_inputs
        from swarm_solvers.errors import InfeasibleError, NumericalError

        outputs = [arguments[name] for name in _OUTPUTS if arguments.get(name)]
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                with naming_flags(), guarding_inputs(outputs):
                    command(**arguments)
            except InfeasibleError as error:
                tell(f"error: {error}")
                raise typer.Exit(INFEASIBLE) from None
            except (ScenarioError, MissingExtraError) as error:
                tell(f"error: {error}")
                raise typer.Exit(BAD_INPUT) from None
            except (NumericalError, TimeoutError) as error:
                tell(f"error: {error}")
                raise typer.Exit(UNSOLVED) from None

    return run
