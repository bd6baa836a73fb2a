"""The steps from each version of a saved combiner to the next. A released step is never changed."""

from constrained_experts._support.documents import Content


def _name_guesses_and_version_agents(content: Content) -> Content:
    """In version 2 each agent carries its own version, and a guess is a record."""
    mixers = [
        mixer | {"agent": {"version": 1, "content": mixer["agent"]}} for mixer in content["mixers"]
    ]
    fields = ("low", "high", "last_slope")
    waiting = [
        row | {"guesses": [dict(zip(fields, guess, strict=True)) for guess in row["guesses"]]}
        for row in content["waiting"]
    ]
    blend = {"version": 1, "content": content["blend"]}
    return content | {"mixers": mixers, "waiting": waiting, "blend": blend}


MIGRATIONS = (_name_guesses_and_version_agents,)
