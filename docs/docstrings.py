"""A griffe extension, for what our docstrings do that its parser does not expect."""

import re

import griffe

NO_BREAK = "\N{NO-BREAK SPACE}"
ARGUMENTS = re.compile(r"(?m)^Args:\n((?:    .*\n?)+)")


class Docstrings(griffe.Extension):
    def on_package(self, *, pkg, **_):
        documented = [member for member in _members(pkg) if member.docstring]
        own = {each.path: ARGUMENTS.findall(each.docstring.value) for each in documented}
        for each in documented:
            text = each.docstring.value
            if each.is_class and ("agents" in each.path or "adversaries" in each.path):
                text = _with_inherited(
                    text, [a for base in each.mro() for a in own.get(base.path, [])]
                )
            each.docstring.value = _as_markdown(text)


def _members(parent):
    for member in parent.members.values():
        if not member.is_alias:
            yield member
            yield from _members(member)


def _with_inherited(text, inherited):
    """A player also takes the options of its base classes."""
    arguments = "".join(f"{each.rstrip()}\n" for each in ARGUMENTS.findall(text) + inherited)
    return f"{ARGUMENTS.sub('', text)}\n\nArgs:\n{arguments}" if arguments else text


def _as_markdown(text):
    text = re.sub(
        r"(?m)^    \w+(, \w+)+:", lambda names: names[0].replace(", ", f",{NO_BREAK}"), text
    )
    text = re.sub(r"(?m)^>>> .*(\n.+)*", "```pycon\n\\g<0>\n```", text)
    return re.sub(r"docs/([\w-]+\.md)", r"[\g<0>](\1)", text)
