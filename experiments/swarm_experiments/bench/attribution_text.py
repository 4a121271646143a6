"""An `Explanation` in the words that the terminal, the replay page and the report share."""

from swarm_experiments.bench.attribution import NEGLIGIBLE, Explanation, Move
from swarm_gym.rendering.text import printable

DECISION_COLUMNS = ("at", "loss", "costliest move", "best move")


def loss_text(loss: float) -> str:
    return "0" if loss < NEGLIGIBLE else f"{loss:.3g}"


def sum_text(explanation: Explanation) -> str:
    """The shortfall as the sum of its parts."""
    parts = {name: part for name, part in explanation.parts.items() if part >= NEGLIGIBLE}
    if not parts:
        return "shortfall 0"
    terms = " + ".join(f"{name.replace('_', ' ')} {loss_text(part)}" for name, part in parts.items())
    if sum(parts.values()) > 1:
        return f"shortfall 1, the cap on {terms}"
    return f"shortfall {loss_text(explanation.shortfall)} = {terms}"


def decision_rows(explanation: Explanation, count: int) -> list[list[str]]:
    """The cells of `DECISION_COLUMNS` for the costliest decisions, numbered as on the map."""
    rows = []
    for rank, decision in enumerate(explanation.decisions[:count], 1):
        place = f"{rank}. {printable(decision.vertex)}"
        if decision.time_left is not None:
            place += f", with {decision.time_left:.4g} left"
        made = f"{_move_text(decision.move)}, on {percent(decision.chance)} of visits"
        if decision.circles:
            made += ", and circles for ever"
        rows.append([place, loss_text(decision.loss), made, _move_text(decision.best)])
    return rows


def _move_text(move: Move) -> str:
    return f"to {printable(move.to)} in {move.time:.4g} (risk {percent(move.risk)})"


def percent(chance: float) -> str:
    digits = 3 if chance >= 0.01 else 2
    return f"{100 * chance:.{digits}g}%"
