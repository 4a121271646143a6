"""`swarm-gym play`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarm_experiments.cli.options import (
    DeadlineOption,
    EncodingOption,
    JsonOption,
    Objective,
    TargetOption,
    open_scenario,
)
from swarm_experiments.cli.team_options import (
    Coordination,
    CoordinationOption,
    SourceArgument,
    names_a_plan,
    open_plan,
)

if TYPE_CHECKING:
    from swarm_solvers.swarm import ConvoyPlan, Plan

_POLICY_HELP = (
    "Follow this beside the optimum: a policy file, a stable-baselines3 .zip, or a module:function that "
    "returns a model. For a team, give one for each target."
)


def command(
    source: SourceArgument,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", metavar="POLICY", help=_POLICY_HELP)
    ] = None,
    target: TargetOption = None,
    deadline: DeadlineOption = None,
    objective: Annotated[
        Objective | None, typer.Option(help="Default: that of the policy, or else expected.")
    ] = None,
    auto: Annotated[bool, typer.Option("--auto", help="Let the policy make every move.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a replay page instead.")] = None,
    robots: Annotated[
        int | None, typer.Option(metavar="K", min=1, help="Replay a team of K, sent to all targets.")
    ] = None,
    coordination: CoordinationOption = Coordination.FIXED,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Episodes on the page. Default: up to 20.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Fixes the luck.")] = 0,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Step through an episode in the terminal, or write a page that replays some."""
    from swarm_experiments.play.plans import convoys_to_play, plans_to_play
    from swarm_gym import ScenarioError

    if html is None and (robots or episodes):
        raise ScenarioError("--robots and --episodes need --html FILE: the terminal plays one robot once")
    # This also keeps a slip of the hand from overwriting the scenario or the policy.
    if html is not None and html.suffix.lower() not in (".html", ".htm"):
        raise ScenarioError(f"{html}: the name of a page must end in .html")
    in_convoys = coordination is Coordination.CONVOY
    if names_a_plan(source):
        if html is None:
            raise ScenarioError(f"{source}: a plan is replayed on a page; give --html FILE")
        flags = {"policy": policies or None, "target": target, "deadline": deadline, "objective": objective}
        plan = open_plan(source, encoding, **flags, robots=robots, coordination=in_convoys or None)
        _write_page({"plan": plan}, html, episodes, seed, as_json)
        return
    if in_convoys and (robots is None or policies or objective is Objective.EXPECTED):
        raise ScenarioError(
            "--coordination convoy needs --robots K and the on-time objective, and takes no --policy"
        )
    scenario = open_scenario(source, deadline, encoding)
    if target is not None or robots is None:
        goal = scenario.vertices[scenario.model(target).target].id
        scenario = scenario.replace(targets=[goal])
    if in_convoys and robots and html:
        _write_page(convoys_to_play(scenario, robots), html, episodes, seed, as_json)
        return
    plans = plans_to_play(
        scenario, robots or 1, policies or [], None if objective is None else objective.value
    )
    if html is not None:
        _write_page(plans, html, episodes, seed, as_json)
    elif as_json:
        _print_run(plans, seed)
    else:
        from swarm_experiments.play.terminal import Game

        Game(plans, seed).play(auto=auto)


def _write_page(
    plans: Mapping[str, "Plan | ConvoyPlan"], path: Path, episodes: int | None, seed: int, as_json: bool
) -> None:
    from swarm_experiments.console import print_json, say
    from swarm_experiments.play.replay import episode_count, replay_page
    from swarm_gym.io.files import write_atomically

    first = next(iter(plans.values()))
    count = episode_count(first.team_size, episodes)
    write_atomically(path, replay_page(plans, count, seed))
    if as_json:
        chances = {title: {"success_probability": plan.success_probability} for title, plan in plans.items()}
        print_json({"file": str(path), "episodes": count, "robots": first.robots, **chances})
    else:
        say(f"Wrote {path}, with {count} {'episode' if count == 1 else 'episodes'}. Open it in a browser.")


def _print_run(plans: dict[str, "Plan"], seed: int) -> None:
    from swarm_experiments.console import print_json
    from swarm_experiments.play.episode import Episode
    from swarm_experiments.play.plans import followed_plan
    from swarm_experiments.play.verdict import compared_figures, stops

    followed = followed_plan(plans)
    ((target, policy),) = followed.policies.items()
    episode = Episode(followed.scenario, target, policy.clock, seed)
    while not episode.ended:
        episode.follow(policy)
    run = {"outcome": episode.outcome, "time": episode.elapsed, "vertices": stops(episode)}
    figures = {title: vars(each) for title, each in compared_figures(episode, plans).items()}
    print_json({**run, "times": episode.model.time[episode.moves].tolist(), "route": None, **figures})
