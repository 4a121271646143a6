"""Any policy as a table of action probabilities, which the exact evaluator can score."""

from swarm_baselines.tables.single import PolicyLike as PolicyLike
from swarm_baselines.tables.single import policy_table as policy_table
