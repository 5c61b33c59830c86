"""A run's name stays that name in Markdown and LaTeX."""

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from dissensus.report.latex import latex
from dissensus.text import markdown

MARKUP = [
    "*a* **b** _c_ __d__ e__f__",
    "`code` ~~gone~~",
    "[link](page) ![picture](a.png) [1, 2](page) [known] [1] [2, 3][known]",
    "<b>bold</b> <mailto:a@example.org>",
    "&amp; &#65; &#x41;",
    "a|b \\| \\",
]


def table_of(*names):
    return pd.DataFrame({"Backbone": names, "AUC": "0.5"})


@pytest.mark.parametrize("name", MARKUP)
def test_markdown_renders_a_name_as_it_is(name):
    page = markdown(table_of(name)) + "\n[known]: page\n[1]: page\n"
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(page)
    cells = []
    for token in tokens:
        if token.type == "inline":
            cells.append([(part.type, part.content) for part in token.children])
    assert cells[2:] == [[("text", name)], [("text", "0.5")]]


def test_markdown_escapes_what_its_dialects_add():
    assert r"\$x\^2\$ \@key https\://a www\.b" in markdown(table_of("$x^2$ @key https://a www.b"))


@pytest.mark.parametrize(
    "name", ["vit_small + resnet18", "model=gsd,lr=1e-3", "R&D (2)", "0.5 [-0.1, 0.9]", "Model [95% interval]", "日本"]
)
def test_ordinary_names_stay_readable(name):
    assert f"| {name} " in markdown(table_of(name))


@pytest.mark.parametrize(
    ("name", "written"),
    [
        (" [1] a", "{[}1{]} a"),
        ("*a", "{*}a"),
        ("a_1 & 5% #{$}", r"a\_1 \& 5\% \#\{\$\}"),
        ("\\a~^", r"\textbackslash{}a\textasciitilde{}\textasciicircum{}"),
        ("<|>", r"$<$\textbar{}$>$"),
        ("!`'\"", r"!\textasciigrave{}\textquotesingle{}\texttt{\char34}"),
        ("a---b,,c", "a-{}-{}-b,{},c"),
        ("a\n\nb\x7f", r"a b\textbackslash{}x7f"),
    ],
)
def test_latex(name, written):
    assert latex(table_of("first", name)).splitlines()[5] == written + r" & 0.5 \\"


def test_a_name_cannot_end_its_row_or_steer_the_terminal():
    assert markdown(table_of("a\r\nb\u2028c\x1bM")).splitlines()[2] == r"| a b c\\x1bM | 0.5 |"
