"""What the solvers raise and warn of."""

from decimal import ROUND_CEILING, Context
from typing import Self


class InfeasibleError(Exception):
    """No policy meets the constraints.

    Args:
        message: what cannot be met.
        smallest_deadline: for a scenario, the least deadline that a policy can keep.
    """

    def __init__(self, message: str, smallest_deadline: float | None = None) -> None:
        super().__init__(message)
        self.smallest_deadline = smallest_deadline

    @classmethod
    def for_deadline(cls, deadline: float, smallest: float) -> Self:
        """The error for a deadline that is too short.

        Args:
            deadline: the one that was asked for.
            smallest: the least that a policy can keep.
        """
        remedy = f"the smallest feasible deadline is {rounded_up(smallest)}"
        return cls(f"the deadline {deadline:.10g} is infeasible; {remedy}", smallest)


class NumericalError(ArithmeticError):
    """Rounding kept a solver from verifying its answer. The message names the cause."""


class LateArrivalWarning(UserWarning):
    """The robots that arrive are late on average: the mean is kept down by those that fail early."""


def rounded_up(deadline: float) -> str:
    """A deadline in few digits that is still long enough when typed back in."""
    without_noise = Context(prec=14).create_decimal(deadline)
    ceiling = Context(prec=7, rounding=ROUND_CEILING).plus(without_noise)
    return f"{float(ceiling):.7g}"
