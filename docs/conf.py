"""The site. It needs no network, to build or to read."""

import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import Directive
from latex2mathml.converter import convert

import tmexplore
from tmexplore.cli.arguments import command_parsers, serve_parser

sys.path.insert(0, str(Path(__file__).parents[1]))

project = html_title = "tmexplore"
release = tmexplore.__version__
copyright = "the tmexplore developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# What the models need of each other, and users do not.
PLUMBING = {
    *("density_at_rank", "draw_by_rank", "log_density_by_rank", "fit_matrix", "project"),
    *("internals", "restore", "saved", "take_states", "unfitted"),
}


class Commands(Directive):
    """Each command's --help."""

    def run(self) -> list[nodes.Node]:
        sections: list[nodes.Node] = []
        for parser in [serve_parser(), *command_parsers().values()]:
            sections.append(nodes.rubric(text=parser.prog))
            sections.append(nodes.literal_block(text=parser.format_help(), language="text"))
        return sections


def as_mathml(display: str) -> tuple[Any, None]:
    def visit(translator: Any, node: nodes.Element) -> None:
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app: Any) -> None:
    from scripts.lessons import write_pages

    write_pages(Path(app.srcdir, "lessons"))
    app.add_directive("commands", Commands)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
    app.connect("autodoc-skip-member", lambda app, what, name, *rest: name in PLUMBING or None)
