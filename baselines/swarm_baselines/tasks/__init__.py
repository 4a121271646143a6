"""What a learner is given: for one map, a family of maps, or a team."""
