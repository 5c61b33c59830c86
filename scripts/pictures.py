"""Draw the pictures of the README and the tutorial: python scripts/pictures.py FOLDER

FOLDER is where the tutorial's commands were run.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import dissensus
from dissensus import figures
from dissensus.report.style import ORANGE, SKY

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
LEVELS = range(1, 6)
SHOWN = ("coffee", "coffee_contrast3", "coffee_jpeg2", "coffee_blur3")


def draw_distributions(axes: Axes, prediction: pd.Series, target: pd.Series) -> None:
    """One image's votes as bars, and its predicted distribution as dots."""
    votes = target[[f"n{level}" for level in LEVELS]]
    probabilities = prediction[[f"p{level}" for level in LEVELS]]
    axes.bar(LEVELS, votes / votes.sum(), color=SKY, label="simulated votes")
    axes.plot(LEVELS, probabilities, "o", color=ORANGE, label="predicted without seeing this scene")
    axes.set(xticks=LEVELS, yticks=[], ylim=(0, 0.7))
    axes.spines[["left", "top", "right"]].set_visible(False)


def four_images(folder: Path) -> Figure:
    """Four versions of one scene, each above its votes and its out-of-fold prediction."""
    predictions = pd.read_csv(folder / "runs/evaluation/predictions.csv", index_col="stimulus")
    targets = pd.read_csv(folder / "runs/evaluation/targets.csv", index_col="stimulus")
    figure = Figure((9, 3.7), layout="constrained")
    top_row, bottom_row = figure.subplots(2, len(SHOWN), height_ratios=(2.3, 1))
    for name, top, bottom in zip(SHOWN, top_row, bottom_row, strict=True):
        prediction = predictions.loc[name]
        top.imshow(Image.open(folder / "study/images" / f"{name}.png"))
        top.set_axis_off()
        top.set_title(f"MOS {prediction['mos']:.1f}, p_hvos {prediction['p_hvos']:.2f}", fontsize=10)
        draw_distributions(bottom, prediction, targets.loc[name])
    handles, labels = bottom_row[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def report_figures(folder: Path) -> dict[str, Figure]:
    """The figures of the reports that the tutorial explains, by file name."""
    ratings = folder / "study/ratings.csv"
    analysis = dissensus.analyze(ratings, stimuli=folder / "study/stimuli.csv", content="reference", group="country")
    evaluation = folder / "runs/evaluation"
    return {
        "vos_against_mos": figures.vos_against_mos(analysis),
        "group_thresholds": figures.group_thresholds(analysis),
        "raters_needed": figures.raters_needed(dissensus.plan(ratings)),
        "predicted_vos": figures.predicted_against_observed(evaluation, "vos"),
        "mos_intervals": figures.mos_intervals(evaluation),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    four_images(folder).savefig(PICTURES / "demo.jpg", dpi=110, pil_kwargs={"quality": 88})
    for name, figure in report_figures(folder).items():
        figure.savefig(PICTURES / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
