"""Three ways to split a team among targets.

Each takes the targets' `rates`, -log(failure probability), all positive and finite: n robots miss a target
with the chance exp(-n rate). Everything stays in logarithms, because that chance underflows in a large team.
"""

from collections.abc import Callable

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import ScenarioError

# The search takes some seconds at this size.
_MOST_BRANCHES = 300_000_000


def optimal(rates: Floats, robots: int) -> Ints:
    """The greedy split, which is exact because each further robot gains a target less than the one before.

    A target takes every robot that multiplies the coverage by at least 1 + exp(-level), and the level is
    found by bisection: it is the Lagrange multiplier of the team's size, in logarithms.
    """
    log_success = np.log(-np.expm1(-rates))

    def wanted(level: float) -> Floats:
        return np.asarray(1 + np.floor(np.logaddexp(0, level + log_success) / rates))

    fewer, more = _bisect(wanted, robots)
    tied = np.minimum(more - fewer, robots)
    ahead = np.cumsum(tied) - tied
    return np.asarray(fewer + np.clip(robots - fewer.sum() - ahead, 0, tied), dtype=np.int64)


def relaxed(rates: Floats, robots: int) -> Ints:
    """The paper's approximation: share out all but one robot a target in fractions, and round up.

    The paper leaves open where the rest go. Here they go one each to the targets that gain most.
    """
    counts = np.maximum(np.ceil(_fractional(rates, robots - len(rates))), 1).astype(np.int64)
    log_gains = np.log(-np.expm1(-rates)) - counts * rates - np.log(-np.expm1(-counts * rates))
    each, rest = divmod(robots - int(counts.sum()), len(rates))
    counts[np.argsort(-log_gains, kind="stable")[:rest]] += 1
    return counts + each


def branch_and_bound(rates: Floats, robots: int) -> Ints:
    """An exact search that fixes one target's robots at each depth, minimising the loss -log(coverage).

    No optimum gives a target less than the relaxation rounded down, so only the robots beyond that are
    searched over: at most two a target, however large the team.
    """
    base = np.maximum(np.floor(_fractional(rates, robots - len(rates))), 1).astype(np.int64)
    spare = robots - int(base.sum())
    if len(rates) * spare**2 > _MOST_BRANCHES:
        raise ScenarioError(
            f"assignment: {len(rates):,} targets are too many for 'branch-and-bound'; 'optimal' is as exact"
        )
    extras = np.arange(spare + 1)
    losses = _log_loss(rates[:, None] * (base[:, None] + extras))
    # The bound lets each later target have all the robots that are left.
    later = np.logaddexp.accumulate(np.vstack([np.full(spare + 1, -np.inf), losses[:0:-1]]))[::-1]
    incumbent = relaxed(rates, robots)
    loss_to_beat = np.logaddexp.reduce(_log_loss(rates * incumbent))

    left, loss, choices = np.array([spare]), np.array([-np.inf]), np.zeros((1, 0), dtype=np.int64)
    for target in range(len(rates)):
        is_last = target == len(rates) - 1
        parent, extra = np.nonzero(extras == left[:, None] if is_last else extras <= left[:, None])
        left, loss = left[parent] - extra, np.logaddexp(loss[parent], losses[target, extra])
        hopeful = np.flatnonzero(np.logaddexp(loss, later[target, left]) < loss_to_beat)
        hopeful = hopeful[np.argsort(loss[hopeful], kind="stable")]
        # Of the branches that leave equally many robots, only the best so far can win.
        kept = hopeful[np.unique(left[hopeful], return_index=True)[1]]
        left, loss, choices = left[kept], loss[kept], np.column_stack([choices[parent[kept]], extra[kept]])
    return np.asarray(base + choices[0]) if len(choices) else incumbent


def _fractional(rates: Floats, total: int) -> Floats:
    """The best real-valued counts (the paper's k + 1) that sum to `total`; its multiplier is -exp(-level)."""
    if total == 0:
        return np.zeros(len(rates))
    log_rates = np.log(rates)
    return _bisect(lambda level: np.logaddexp(0, level + log_rates) / rates, total)[0]


def _bisect(counts_at: Callable[[float], Floats], total: int) -> tuple[Floats, Floats]:
    """The counts at two levels as close as need be, of which the first sum to `total` or less."""
    low, high = -100.0, 100.0
    while counts_at(high).sum() <= total:
        high *= 2
    while low < (middle := (low + high) / 2) < high:
        if counts_at(middle).sum() <= total:
            low = middle
        else:
            high = middle
    return counts_at(low), counts_at(high)


def _log_loss(exponents: Floats) -> Floats:
    """log(-log(1 - exp(-x))), which is -x to the last digit once x is large."""
    x = np.minimum(exponents, 40)
    loss = np.where(x > 1, -np.log1p(-np.exp(-np.maximum(x, 1))), -np.log(-np.expm1(-x)))
    return np.asarray(np.log(loss) - (exponents - x))
