"""The pages of the docs, and their blocks of code."""

import re

from studies import ROOT

ALL_PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
_BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page, *kinds):
    """The (kind, text) of each block of those kinds, in the page's order."""
    return [(kind, text) for kind, text in _BLOCK.findall(page.read_text()) if kind in kinds]


def prose(page):
    return _BLOCK.sub("", page.read_text())
