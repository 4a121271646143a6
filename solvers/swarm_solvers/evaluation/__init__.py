"""The exact figures of any policy, from the Markov chain that it induces."""

from swarm_solvers.evaluation.exact import Evaluation, evaluate, evaluate_model

__all__ = ["Evaluation", "evaluate", "evaluate_model"]
