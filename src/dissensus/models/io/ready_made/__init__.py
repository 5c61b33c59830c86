"""The ready-made models: one folder each, written by scripts/ready_made.py. A name always means the same model."""

from pathlib import Path

from dissensus.files import read_json
from dissensus.text import LABELS

FOLDER = Path(__file__).parent
_FIGURES = ("mos_srcc", "vos_srcc", "hvos_auc")


def names() -> list[str]:
    """The names that `load` takes in place of a folder."""
    return sorted(config.parent.name for config in FOLDER.glob("*/config.json"))


def overview() -> str:
    """What `dissensus models` prints. It needs no torch."""
    return "\n\n".join(map(_described, names()))


def _described(name: str) -> str:
    config = read_json(FOLDER / name / "config.json")
    about = config["ready_made"]
    metrics = about["five_folds"]
    figures = ", ".join(f"{LABELS[metric]} {metrics[metric]:.3f}" for metric in _FIGURES)
    files = config["backbone_files"]
    backbones = " and ".join(file["repository"] for file in files)
    megabytes = sum(file["size"] for file in files) / 1e6
    lines = [
        name,
        f"  {about['purpose']}",
        f"  Trained on:  {about['study']}",
        f"  Five folds:  {figures}",
        f"  Fetches:     {backbones}, {megabytes:.0f} MB, once",
        f"  Card:        {FOLDER / name / 'README.md'}",
    ]
    return "\n".join(lines)
