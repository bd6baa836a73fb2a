"""`constrained-experts list`."""

import click


@click.command("list")
def list_players() -> None:
    """Describe every agent and adversary in a line."""
    from constrained_experts._support.building import summary
    from constrained_experts.agents import AGENTS
    from constrained_experts.envs import ADVERSARIES

    for title, registry in (("Agents", AGENTS), ("Adversaries", ADVERSARIES)):
        click.echo(f"{title}:")
        for name, player in registry.items():
            click.echo(f"  {name:16}{summary(player)}")
