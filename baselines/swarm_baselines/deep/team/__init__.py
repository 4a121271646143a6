"""`mappo-lag`: shared weights and a central critic for a team of robots."""
