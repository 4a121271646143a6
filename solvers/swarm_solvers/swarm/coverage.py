from swarm_solvers.swarm.assignment import log_coverage as log_coverage  # SHIM
