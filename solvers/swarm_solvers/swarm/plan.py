from swarm_solvers.swarm.fixed.plan import Plan, failure_chances  # SHIM

__all__ = ["Plan", "failure_chances"]
