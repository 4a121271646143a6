from swarm_solvers.swarm.fixed.plan import Plan as Plan  # SHIM
from swarm_solvers.swarm.fixed.plan import failure_chances as failure_chances
