"""MkDocs hooks: the README is the home page, and the reference lists the library's own players."""

from pathlib import Path

from mkdocs.structure.files import File

from constrained_experts.agents import AGENTS
from constrained_experts.envs.adversaries import NAMED

README = Path(__file__).parents[1] / "README.md"


def on_files(files, config):
    home = README.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    return files


def on_page_markdown(markdown, **_):
    for mark, registry in (("<!-- agents -->", AGENTS), ("<!-- adversaries -->", NAMED)):
        markdown = markdown.replace(mark, "".join(map(_entry, registry, registry.values())))
    return markdown


def _entry(name, player):
    options = (
        "{show_root_heading: false, show_root_toc_entry: false, members: false, show_bases: false}"
    )
    return f"### `{name}`\n\n::: {player.__module__}.{player.__name__}\n    options: {options}\n\n"
