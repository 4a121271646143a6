"""Learners compared two at a time, by their shortfall."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from swarm_experiments.report.statistics import FEWEST_SEEDS_TO_COMPARE, Estimate, difference
from swarm_experiments.report.summary import Summary, ranked

_ROUNDING = 1e-7  # A lead this small may be the solver's.


class Comparison(NamedTuple):
    """Two learners, and by how much the shortfall of the one `behind` exceeds that of the one `ahead`."""

    ahead: Summary
    behind: Summary
    lead: Estimate

    @property
    def is_clear(self) -> bool:
        """Whether the interval of the lead lies above zero."""
        return self.lead.low is not None and self.lead.low > _ROUNDING

    @property
    def verdict(self) -> str:
        if self.lead.low is None:
            return f"cannot tell apart with under {FEWEST_SEEDS_TO_COMPARE} seeds"
        return "better" if self.is_clear else "cannot tell apart"


def all_pairs(summaries: Sequence[Summary]) -> list[Comparison]:
    return [_compare(*pair) for pair in itertools.combinations(_comparable(summaries), 2)]


def neighbours(summaries: Sequence[Summary]) -> list[Comparison]:
    """Each learner against the next in the ranking."""
    return [_compare(*pair) for pair in itertools.pairwise(_comparable(summaries))]


def _comparable(summaries: Sequence[Summary]) -> list[Summary]:
    """A learner that lacks a problem is ranked as if it had failed there, which says nothing of its skill."""
    return [summary for summary in ranked(summaries) if summary.problems_missed == 0]


def _compare(ahead: Summary, behind: Summary) -> Comparison:
    lead = difference(behind.shortfalls, ahead.shortfalls)
    return Comparison(ahead, behind, lead.within(-1.0, 1.0))
