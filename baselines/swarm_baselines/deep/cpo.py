"""Constrained policy optimisation (Achiam, Held, Tamar and Abbeel, 2017).

Each update solves, for the step x in the actor's weights,

    max g.x   subject to   c + b.x <= 0   and   x.Hx / 2 <= max_kl,

where g and b are the gradients of the reward and cost surrogates, c is the excess per step, and H is the
Fisher matrix. A backtracking line search then checks the step against the surrogates themselves.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, cg
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Distribution, kl_divergence
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import check_count, check_number

_BACKTRACKS = 10
_BACKTRACK_FACTOR = 0.8
_NEGLIGIBLE = 1e-12  # A squared natural gradient below this has no direction worth following.
_PARALLEL = 1e-6  # Gradients are parallel if no more than this share of one's square lies across the other.


class _Surrogates(NamedTuple):
    """What a rollout predicts about the actor's present weights, per step."""

    gain: Tensor  # In reward, with the entropy bonus.
    cost: Tensor
    divergence: Tensor  # From the policy that took the steps.


@dataclass(kw_only=True, eq=False, repr=False)
class CPO(ConstrainedAlgorithm):
    """The best step within a trust region that keeps the linearised constraint.

    It takes the arguments of `ConstrainedAlgorithm`, and these. After `limit_starts`, the learning rate,
    epochs and minibatches are those of the critics alone.

    Args:
        max_kl: The trust region, as a mean KL divergence: a number, or a function like `learning_rate`.
        damping: Added to the diagonal of the Fisher matrix.
        cg_iterations: The steps of conjugate gradients for each natural gradient.
    """

    max_kl: float | Schedule = 0.01
    damping: float = 0.1
    cg_iterations: int = 10

    def _setup_rule(self) -> None:
        check_number("max_kl", self._scheduled(self.max_kl), positive=True)
        check_number("damping", self.damping, positive=True)
        check_count("cg_iterations", self.cg_iterations)

    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        return -(ratio * _centred(batch.reward_advantages)).mean()

    def _train(self, experience: Batch) -> None:
        if not self._limits_apply:
            super()._train(experience)
            return
        self._step_actor(experience)
        self.policy.actor.requires_grad_(False)  # The usual update then trains the critics alone.
        try:
            super()._train(experience)
        finally:
            self.policy.actor.requires_grad_(True)

    def _step_actor(self, batch: Batch) -> None:
        max_kl = self._scheduled(self.max_kl)
        excess = self.excess / self.episode_length
        old_actor = copy.deepcopy(self.policy.actor).requires_grad_(False)
        old_distribution = old_actor(batch.observations, batch.masks)
        surrogates = partial(self._surrogates, batch, old_distribution)

        before = surrogates()
        step = self._proposed_step(before, excess, max_kl)
        backtracks = self._line_search(step, surrogates, before, excess, max_kl)
        self.logger.record("train/backtracks", backtracks)
        # The search leaves the weights as views of one vector, which a saved model cannot hold.
        for weight in self.policy.actor.parameters():
            weight.data = weight.data.clone()

    def _surrogates(self, batch: Batch, old_distribution: Distribution) -> _Surrogates:
        distribution = self.policy.actor(batch.observations, batch.masks)
        ratio = (distribution.log_prob(batch.actions) - batch.old_log_probs).exp()
        entropy_bonus = self._entropy_bonus() * distribution.entropy().mean()
        return _Surrogates(
            gain=entropy_bonus - self.policy_loss(batch, distribution, ratio),
            cost=(ratio * _centred(batch.cost_advantages)).mean(),
            divergence=kl_divergence(old_distribution, distribution).mean(),
        )

    def _proposed_step(self, surrogates: _Surrogates, excess: float, max_kl: float) -> Tensor:
        """The solution of the linearised problem, in the notation at the top of this file."""
        weights = list(self.policy.actor.parameters())
        kl_gradient = _flat_gradient(surrogates.divergence, weights, create_graph=True)

        def fisher_product(vector: Floats) -> Floats:
            directional_derivative = kl_gradient @ torch.as_tensor(vector).to(kl_gradient)
            product = _flat_gradient(directional_derivative, weights)
            return np.asarray(product.cpu().numpy() + self.damping * vector)

        size = len(kl_gradient)
        fisher = LinearOperator((size, size), fisher_product, dtype=np.float64)
        g = _flat_gradient(surrogates.gain, weights).double().cpu().numpy()
        b = _flat_gradient(surrogates.cost, weights).double().cpu().numpy()
        v, _ = cg(fisher, g, maxiter=self.cg_iterations)
        w, _ = cg(fisher, b, maxiter=self.cg_iterations)
        # Conjugate gradients stop early, so Hv and Hw are computed anew and not taken to be g and b.
        step = constrained_step(v, w, fisher @ v, fisher @ w, excess, max_kl)
        return torch.as_tensor(step).to(kl_gradient)

    @torch.no_grad()
    def _line_search(
        self,
        step: Tensor,
        surrogates: Callable[[], _Surrogates],
        before: _Surrogates,
        excess: float,
        max_kl: float,
    ) -> int:
        """Take the longest acceptable share of the step, or none. Return how often it was shortened."""
        weights = list(self.policy.actor.parameters())
        start = parameters_to_vector(weights)
        for backtracks in range(_BACKTRACKS):
            vector_to_parameters(start + _BACKTRACK_FACTOR**backtracks * step, weights)
            after = surrogates()
            in_trust_region = after.divergence <= max_kl
            gains_enough = excess >= 0 or after.gain >= before.gain  # Regaining the limit may cost reward.
            cheap_enough = after.cost - before.cost <= max(-excess, 0.0)
            if in_trust_region and gains_enough and cheap_enough:
                return backtracks
        vector_to_parameters(start, weights)
        return _BACKTRACKS


def constrained_step(v: Floats, w: Floats, g: Floats, b: Floats, c: float, max_kl: float) -> Floats:
    """The solution of the problem above, from the natural gradients v and w, for which Hv = g and Hw = b.

    If no step in the trust region keeps the constraint, this is the one that lowers cost most.
    """
    # The paper's names for the three inner products.
    q = float(g @ v)
    r = float(b @ v)
    s = float(b @ w)

    unconstrained = np.zeros_like(v)
    if q > _NEGLIGIBLE:
        unconstrained = math.sqrt(2 * max_kl / q) * v
    if s <= _NEGLIGIBLE or c + b @ unconstrained <= 0:
        return unconstrained

    room = 2 * max_kl - c**2 / s  # What is left of the region after reaching the constraint's plane.
    if room < 0:
        return -math.sqrt(2 * max_kl / s) * w

    to_plane = -c / s * w
    gain_in_plane = q - r**2 / s
    if gain_in_plane <= _PARALLEL * q + _NEGLIGIBLE:
        return to_plane
    along_plane = math.sqrt(room / gain_in_plane) * (v - r / s * w)
    return to_plane + along_plane


def _flat_gradient(scalar: Tensor, weights: list[nn.Parameter], *, create_graph: bool = False) -> Tensor:
    parts = torch.autograd.grad(scalar, weights, retain_graph=True, create_graph=create_graph)
    return torch.cat([part.flatten() for part in parts])


def _centred(advantages: Tensor) -> Tensor:
    return advantages - advantages.mean()
