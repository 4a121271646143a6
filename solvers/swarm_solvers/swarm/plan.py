from swarm_solvers.swarm.fixed.plan import Plan as Plan  # SHIM
