"""`constrained-experts list`."""

import click

WIDTH = 80


@click.command("list")
def list_players() -> None:
    """Describe every agent and adversary briefly."""
    from constrained_experts._support.building import summary
    from constrained_experts.agents import AGENTS
    from constrained_experts.envs import ADVERSARIES

    for title, registry in (("Agents", AGENTS), ("Adversaries", ADVERSARIES)):
        click.echo(f"{title}:")
        for name, player in registry.items():
            first, rest = f"  {name:16}", " " * 18
            click.echo(click.wrap_text(summary(player), WIDTH, first, rest))
