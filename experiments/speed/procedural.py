"""Steps per second of the procedural vector environment, beside Gymnasium's vector CartPole.

Run `python experiments/speed/procedural.py`. Rivals take turns, and each keeps the best of its rounds,
in processor time.
"""

import time

from envs import best_rates, vector

from swarm_gym.scenarios.families import FAMILIES

PROCEDURAL, COPIES, POOL = "SwarmGym/Procedural-v0", 1024, 128


def main() -> None:
    rivals = {"CartPole-v1": vector("CartPole-v1", COPIES)}
    for family in FAMILIES:
        rivals[f"`{family}`, a pool of {POOL} maps"] = vector(PROCEDURAL, COPIES, family=family, maps=POOL)
    rivals["`rooms`, 32 copies on each map"] = vector(PROCEDURAL, COPIES, copies_per_map=32)
    rivals["`rooms`, endless maps"] = vector(PROCEDURAL, COPIES)
    rates = best_rates(list(rivals.values()), time.process_time)
    print(f"| {COPIES:,} copies | steps per second | times CartPole |\n| --- | --- | --- |")
    for label, rate in zip(rivals, rates, strict=True):
        print(f"| {label} | {float(f'{rate:.3g}'):,.0f} | {rate / rates[0]:.2f} |")


if __name__ == "__main__":
    main()
