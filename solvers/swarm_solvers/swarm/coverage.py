from swarm_solvers.swarm.assignment import log_coverage  # SHIM

__all__ = ["log_coverage"]
