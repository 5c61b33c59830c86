"""What can be checked of the docs without running their commands."""

import re
import shlex

import pytest

import dissensus
from dissensus.cli.parser import build_parser
from dissensus.workflows.config import compose_config, to_settings

from manual import ALL_PAGES, blocks, prose
from reference import generated_pages
from settings_page import BASE_FILES, CONFIGS, description_of, keys_of
from studies import ROOT

each_page = pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)


def anchors(page):
    """Each heading as GitHub turns it into a link."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_commands_that_are_not_run_still_parse(page):
    for _, text in blocks(page, "bash"):
        for line in text.splitlines():
            if not line.startswith("dissensus"):
                continue
            flags = build_parser().parse_args(shlex.split(line)[1:])
            if "settings" in flags and not flags.multirun:
                to_settings(compose_config(flags.settings))


@each_page
def test_links_lead_to_a_file_and_its_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            assert anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize(("module", "page"), [(dissensus, "architecture"), (dissensus.stats, "methods")])
def test_the_public_names_exist_and_are_listed(module, page):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    for name in module.__all__:
        assert hasattr(module, name)
        assert f"`{name}" in text


def test_the_generated_pages_are_current():
    for file, text in generated_pages().items():
        assert file.read_text(encoding="utf-8") == text, f"{file.name} is out of date. Run: make docs"


def test_every_config_file_and_key_has_a_meaning():
    files = list(CONFIGS.rglob("*.yaml"))
    assert {file.parent.relative_to(CONFIGS).as_posix() for file in files} == {".", *BASE_FILES}
    assert [file.name for file in files if not description_of(file)] == []

    base_files = [CONFIGS / group / f"{base}.yaml" for group, base in BASE_FILES.items() if base]
    for file in [CONFIGS / "config.yaml", *base_files]:
        assert [key.name for key in keys_of(file) if not key.meaning] == []
