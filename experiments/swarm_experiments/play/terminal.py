"""The dialogue of `swarm-gym play`: list the moves, take a choice, and compare the run with the optimum."""

import sys
from collections.abc import Mapping

import numpy as np
from rich.columns import Columns
from rich.table import Table
from rich.text import Text

from swarm_experiments.console import plain_console, say
from swarm_experiments.play.episode import Episode
from swarm_experiments.play.plans import followed_plan
from swarm_experiments.play.verdict import print_verdict, vertex_name
from swarm_gym import Policy
from swarm_gym.core.arrays import Floats, sum_by
from swarm_solvers.swarm import Plan

_KEYS = "NUMBER move, Enter policy moves, a policy finishes, u undo, r restart, q quit"
_KEYS_AT_THE_END = "u undo, r restart with new luck, Enter quit"


class Game:
    """One robot at the user's command. `plans` are those of `plans_to_play`."""

    def __init__(self, plans: Mapping[str, Plan], seed: int) -> None:
        followed = followed_plan(plans)
        (self._target,) = followed.robots
        self._plans, self._policy = plans, followed.policies[self._target]
        self.episode = Episode(followed.scenario, self._target, self._policy.clock, seed)

    def play(self, *, auto: bool = False) -> None:
        """Converse until the user quits or the input ends. With `auto`, the policy makes every move."""
        episode = self.episode
        rule = "on average" if episode.clock is None else "at the latest"
        say(
            f"{episode.scenario.name}: from {episode.scenario.start} to {self._target}, "
            f"in {episode.model.deadline:g} {rule}",
            "bold",
        )
        if auto:
            self._finish()
        self._show()
        while not auto and self._obey(self._ask()):
            pass
        if not episode.ended:
            say("")
            print_verdict(episode, self._plans)

    def _ask(self) -> str:
        say(_KEYS_AT_THE_END if self.episode.ended else _KEYS, "dim")
        try:
            return input("> ").strip().lower() if sys.stdin else "q"
        except UnicodeDecodeError as error:
            return error.object.decode(errors="replace").strip()
        except (EOFError, KeyboardInterrupt):
            say("")
            return "q"

    def _obey(self, key: str) -> bool:
        """Act on one line of input. False means quit."""
        episode = self.episode
        count = episode.model.action_counts[episode.vertex]
        if key in ("q", "quit") or (episode.ended and not key):
            return False
        if key in ("r", "restart"):
            episode.restart(episode.seed + 1)
        elif key in ("u", "undo") and episode.moves:
            episode.undo()
        elif key in ("u", "undo") or episode.ended:
            say("The run is over." if episode.ended else "There is no move to undo.", "yellow")
            return True
        elif not key:
            self._follow()
        elif key in ("a", "auto"):
            self._finish()
        elif key in map(str, range(count)):
            episode.step(int(key))
            self._report_move()
        else:
            say(f"{key!r:.40} is not a move: those here are 0 to {count - 1}.", "yellow")
            return True
        self._show()
        return True

    def _follow(self) -> None:
        self.episode.follow(self._policy)
        self._report_move()

    def _finish(self) -> None:
        while not self.episode.ended:
            self._follow()

    def _report_move(self) -> None:
        episode, model = self.episode, self.episode.model
        move, lost = episode.moves[-1], episode.outcome in ("failed", "late")
        ends = (vertex_name(episode.scenario, end[move]) for end in (model.tail, model.head))
        say(
            f"{' -> '.join(ends)} in {model.time[move]:.4g} at a risk of {_percent(model.failure[move])}: "
            f"{episode.outcome if lost else 'safe'}",
            "red" if lost else "green",
        )

    def _show(self) -> None:
        episode, model = self.episode, self.episode.model
        say("")
        if episode.ended:
            print_verdict(episode, self._plans)
            return
        here = vertex_name(episode.scenario, episode.vertex)
        say(f"At {here}, time {episode.elapsed:.4g} of {model.deadline:g}", "bold")
        moves = np.arange(model.offsets[episode.vertex], model.offsets[episode.vertex + 1])
        chances = {title: self._chances(plan.policies[self._target]) for title, plan in self._plans.items()}
        edges = np.split(np.arange(len(moves)), np.flatnonzero(np.diff(model.edge[moves])) + 1)
        tables = [self._edge_table(actions.tolist(), chances) for actions in edges]
        plain_console().print(Columns(tables, padding=(1, 3)))

    def _chances(self, policy: Policy) -> Floats:
        """The policy's chance of each distinct action here, spare actions counted as those they repeat."""
        row, count = self.episode.observation(policy), self.episode.model.action_counts[self.episode.vertex]
        actions, weights = policy.support(row)
        return sum_by(actions % count, weights, count)

    def _edge_table(self, actions: list[int], chances: Mapping[str, Floats]) -> Table:
        episode, model, clock = self.episode, self.episode.model, self.episode.clock
        first = model.offsets[episode.vertex]
        title = Text(f"to {vertex_name(episode.scenario, model.head[first + actions[0]])}", "bold cyan")
        table = Table(title=title, title_justify="left", box=None, padding=(0, 0, 0, 1), header_style="dim")
        for heading in ("#", "time", "risk", *chances):
            table.add_column(heading, justify="right")
        for action in actions:
            time, risk = model.time[first + action], model.failure[first + action]
            late = clock is not None and clock.rounded_up(time) > episode.ticks_left(clock)
            cells = [_percent(column[action]) if column[action] else "-" for column in chances.values()]
            style = "bold green" if chances["optimal"][action] else None
            table.add_row(str(action), f"{time:.4g}", "late" if late else _percent(risk), *cells, style=style)
        return table


def _percent(chance: float) -> str:
    return f"{100 * chance:.{3 if chance >= 0.01 else 2}g}%"
