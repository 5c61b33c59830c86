"""The text of docs/settings.md, from the comments in configs/ and from the commands' help.

In a config file, the comment at the top describes the file, and the comment above a key gives that key's meaning.
"""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path

import yaml

from dissensus.cli.parser import build_parser

from markdown_text import table

CONFIGS = Path(__file__).parents[1] / "configs"
# The file of each group that holds all its keys. An experiment has none of its own.
BASE_FILES = {
    "data": "study",
    "backbone": "timm",
    "model": "gsd",
    "tuning": "default",
    "cv": "kfold",
    "trainer": "auto",
    "optimizer": "adamw",
    "scheduler": "none",
    "callbacks": "default",
    "logger": "csv",
    "hydra/launcher": "slurm",
    "experiment": None,
}
INTRODUCTION = """\
# Settings and flags

This page lists every setting and every flag. [Training](training.md) explains the ones that most studies need.

`train` and `evaluate` take settings, written `KEY=VALUE`, as in `cv.folds=5`.
`GROUP=CHOICE` sets several keys at once, as in `model=probit`.
In Python, `dissensus.train` and `dissensus.evaluate` take the same keys in a dict.
The other commands take [flags](#flags-of-the-commands).
"""
_KEY = re.compile(r"(?P<indent> *)(?P<name>\w+):\s*(?P<value>.*)")


@dataclass(frozen=True)
class Key:
    name: str  # dotted, within its file
    value: str  # as written
    meaning: str


def description_of(file: Path) -> str:
    """The comment at the top of a config file."""
    opening = file.read_text().split("\n\n")[0]
    comments = [line for line in opening.splitlines() if line.startswith("#") and "@package" not in line]
    return " ".join(comment.lstrip("# ") for comment in comments)


def keys_of(file: Path) -> list[Key]:
    """The keys that a config file sets, in its order."""
    keys = []
    parents: list[str] = []
    comments: list[str] = []
    for line in file.read_text().splitlines():
        if line.lstrip().startswith("#"):
            comments.append(line.lstrip("# "))
            continue
        match = _KEY.fullmatch(line)
        if match:
            depth = len(match["indent"]) // 2
            parents = [*parents[:depth], match["name"]]
            if match["value"]:
                keys.append(Key(".".join(parents), match["value"], " ".join(comments)))
        comments = []
    return keys


def _default_choices() -> dict[str, str | None]:
    defaults = yaml.safe_load((CONFIGS / "config.yaml").read_text())["defaults"]
    choices = {}
    for entry in defaults:
        if isinstance(entry, dict):
            choices.update(entry)
    return choices


def _what_a_choice_sets(file: Path, prefix: str, base: str | None) -> str:
    """The other files that it builds on, and the keys that it changes."""
    settings = []
    for entry in (yaml.safe_load(file.read_text()) or {}).get("defaults", []):
        if isinstance(entry, dict):
            [(group, choice)] = entry.items()
            settings.append(f"{group.removeprefix('override /')}={choice}")
        elif entry not in ("_self_", base):
            settings.append(f"{file.parent.name}={entry}")
    settings += [f"{prefix}{key.name}={key.value}" for key in keys_of(file)]
    return ", ".join(f"`{setting}`" for setting in settings)


def _key_table(file: Path, prefix: str) -> str:
    rows = [(f"`{prefix}{key.name}`", f"`{key.value}`", key.meaning) for key in keys_of(file)]
    return table(("Key", "Value", "Meaning"), rows)


def _group_section(group: str, base: str | None) -> list[str]:
    prefix = group.replace("/", ".") + "." if base else ""
    default = _default_choices().get(group)
    rows = []
    for file in sorted((CONFIGS / group).glob("*.yaml")):
        choice = f"`{group}={file.stem}`"
        if file.stem == default:
            choice += " (default)"
        changes = "The values below" if file.stem == base else _what_a_choice_sets(file, prefix, base)
        rows.append((choice, description_of(file), changes))

    parts = [f"## {group}", table(("Choice", "Meaning", "It sets"), rows)]
    if base:
        parts.append(_key_table(CONFIGS / group / f"{base}.yaml", prefix))
    return parts


def _flag_name(action: argparse.Action) -> str:
    """As a user types it, such as `--scale MIN MAX`."""
    value = action.metavar or action.dest.upper()
    if isinstance(value, tuple):
        value = " ".join(value)
    if action.choices:
        value = "|".join(action.choices)
    if action.nargs == 0:
        value = ""
    elif action.nargs == "?":
        value = f"[{value}]"
    elif action.nargs in ("+", "*"):
        value += " ..."
    flag = action.option_strings[-1] if action.option_strings else ""
    return f"{flag} {value}".strip()


def _flag_sections() -> list[str]:
    [commands] = [action for action in build_parser()._actions if action.dest == "command"]
    parts = ["## Flags of the commands", "`dissensus COMMAND --help` prints the same."]
    for name, parser in commands.choices.items():
        parts += [f"### dissensus {name}", parser.description]
        flags = [action for action in parser._actions if action.dest != "help"]
        if flags:
            rows = [(f"`{_flag_name(flag)}`", flag.help) for flag in flags]
            parts.append(table(("Flag", "Meaning"), rows))
    return parts


def settings_page() -> str:
    """The whole page, as Markdown."""
    parts = [INTRODUCTION.strip(), "## General", _key_table(CONFIGS / "config.yaml", "")]
    for group, base in BASE_FILES.items():
        parts += _group_section(group, base)
    parts += _flag_sections()
    return "\n\n".join(parts) + "\n"
