"""Constrained policy optimisation (Achiam, Held, Tamar and Abbeel, 2017).

Each update solves, for the step x in the actor's weights,

    max g.x   subject to   c + b.x <= 0   and   x.Hx / 2 <= max_kl,

where g and b are the gradients of the reward and cost surrogates, c is the excess per step, and H is the
Fisher matrix. A backtracking line search then checks the step against the surrogates themselves.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, cg
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor
from torch.distributions import Distribution, kl_divergence
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from swarm_baselines.deep.base import ConstrainedAlgorithm
from swarm_baselines.deep.rollout import Batch
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import check_count, check_number

_BACKTRACKS, _BACKTRACK_FACTOR = 10, 0.8
_NEGLIGIBLE = 1e-12  # A squared natural gradient below this has no direction worth following.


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
        if self.num_timesteps <= self.limit_starts:
            super()._train(experience)
            return
        self._step_actor(experience)
        self.policy.actor.requires_grad_(False)
        try:
            super()._train(experience)
        finally:
            self.policy.actor.requires_grad_(True)

    def _step_actor(self, batch: Batch) -> None:
        actor, max_kl = self.policy.actor, self._scheduled(self.max_kl)
        weights = list(actor.parameters())
        old = copy.deepcopy(actor).requires_grad_(False)(batch.observations, batch.masks)
        excess = self.excess / self.episode_length

        def surrogates() -> tuple[Tensor, Tensor, Tensor]:
            new = actor(batch.observations, batch.masks)
            ratio = (new.log_prob(batch.actions) - batch.old_log_probs).exp()
            gain = self._entropy_bonus() * new.entropy().mean() - self.policy_loss(batch, new, ratio)
            return gain, (ratio * _centred(batch.cost_advantages)).mean(), kl_divergence(old, new).mean()

        def gradient(of: Tensor, *, again: bool = False) -> Tensor:
            parts = torch.autograd.grad(of, weights, retain_graph=True, create_graph=again)
            return torch.cat([part.flatten() for part in parts])

        gain, cost, divergence = surrogates()
        slope = gradient(divergence, again=True)

        def fisher_product(vector: Floats) -> Floats:
            product = gradient(slope @ torch.as_tensor(vector).to(slope))
            return np.asarray(product.cpu().numpy() + self.damping * vector)

        fisher = LinearOperator((len(slope),) * 2, fisher_product, dtype=np.float64)
        g, b = (gradient(surrogate).double().cpu().numpy() for surrogate in (gain, cost))
        v, w = (cg(fisher, vector, maxiter=self.cg_iterations)[0] for vector in (g, b))
        step = torch.as_tensor(constrained_step(v, w, fisher @ v, fisher @ w, excess, max_kl)).to(slope)

        with torch.no_grad():
            start = parameters_to_vector(weights)
            for backtracks in range(_BACKTRACKS):
                vector_to_parameters(start + _BACKTRACK_FACTOR**backtracks * step, weights)
                new_gain, new_cost, divergence = surrogates()
                improves = excess >= 0 or new_gain >= gain  # Regaining the limit may cost reward.
                if divergence <= max_kl and improves and new_cost - cost <= max(-excess, 0.0):
                    break
            else:
                vector_to_parameters(start, weights)
                backtracks = _BACKTRACKS
            for weight in weights:  # They are now views of one vector, which a saved model cannot hold.
                weight.data = weight.data.clone()
        self.logger.record("train/backtracks", backtracks)


def constrained_step(v: Floats, w: Floats, g: Floats, b: Floats, c: float, max_kl: float) -> Floats:
    """The solution of the problem above, from the natural gradients v and w, for which Hv = g and Hw = b.

    If no step in the trust region keeps the constraint, this is the one that lowers cost most.
    """
    q, r, s = float(g @ v), float(b @ v), float(b @ w)
    greedy = math.sqrt(2 * max_kl / q) * v if q > _NEGLIGIBLE else np.zeros_like(v)
    if s <= _NEGLIGIBLE or c + b @ greedy <= 0:
        return greedy
    room = 2 * max_kl - c**2 / s  # What is left of the region after reaching the constraint's plane.
    if room < 0:
        return -math.sqrt(2 * max_kl / s) * w
    gain_in_plane = q - r**2 / s
    along_plane = math.sqrt(room / gain_in_plane) if gain_in_plane > 1e-6 * q + _NEGLIGIBLE else 0.0
    return np.asarray(-c / s * w + along_plane * (v - r / s * w))


def _centred(advantages: Tensor) -> Tensor:
    return advantages - advantages.mean()
