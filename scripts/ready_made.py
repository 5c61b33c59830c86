"""Build the ready-made models from LIVE In the Wild: cross-validate, train, and keep each head with its card.

    python scripts/ready_made.py DATA --out FOLDER

A name always means the same model, so a folder that exists is never replaced. To add a better model, give its recipe a
new name here, and pass src/dissensus/models/io/ready_made as FOLDER.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import torch

import dissensus
from dissensus.files import atomic, read_json, write_text
from dissensus.models.backbones.hub_files import HubFile
from dissensus.models.backbones.published import PINNED
from dissensus.models.io import card
from dissensus.models.io.head_only import save_head_only
from dissensus.models.io.saved import TRAINING_IMAGES, load_model
from dissensus.models.network import Network
from dissensus.text import HEADLINE, LABELS, MAIN_ERRORS, markdown, number

RESNET = PINNED["resnet50.a1_in1k"][0]
DINOV2 = PINNED["vit_small_patch14_dinov2.lvd142m"][0]
STUDY = "LIVE In the Wild, 930 phone photos rated for quality from 0 to 100"
CREDIT = """\
The ratings are those of the LIVE In the Wild Image Quality Challenge Database, by Deepti Ghadiyaram and Alan C. Bovik
of the Laboratory for Image and Video Engineering (LIVE) at The University of Texas at Austin. Over 8,100 crowd workers
gave them, about 175 to each photo. This model learnt from 930 of the 1,162 photos, saved again as JPEG of quality 95.
It holds no photo and no rating. A publication that uses it must acknowledge the database as its notice says:
"""
LIMITS_OF_LIVE = [
    "LIVE's photos come from phones and tablets of 2015 or before, and are 500 pixels square. The model has not been "
    "checked against ratings of newer photos, drawings, screenshots or generated images.",
    "It is no measure of compression or resolution. On AVT's compressed video frames of many sizes, its VOS tells "
    "little, its intervals miss far too often, and `unfamiliar` flags few. docs/benchmarks.md has the figures.",
    "LIVE publishes only each photo's MOS and SD. `p1..p5` follow from those two, and were not checked against votes.",
]


@dataclass(frozen=True)
class Recipe:
    purpose: str
    settings: dict[str, object]
    files: list[HubFile]
    limits: list[str]


RECIPES = {
    "in-the-wild": Recipe(
        purpose="The quality of everyday photos, and how much viewers disagree about it.",
        settings={"backbone": "two_views", "backbone.int8": True},
        files=[RESNET, DINOV2],
        limits=LIMITS_OF_LIVE,
    ),
    "in-the-wild-fast": Recipe(
        purpose="The quality of everyday photos and the disagreement about it, faster and less accurately.",
        settings={"experiment": "fast"},
        files=[DINOV2],
        limits=[*LIMITS_OF_LIVE, "It sees each image at 224 pixels, so it misses fine noise and slight blur."],
    ),
}


def copyright_notice(live: Path) -> str:
    lines = (live / "NOTICE.txt").read_text().splitlines()
    first, last = [at for at, line in enumerate(lines) if "COPYRIGHT NOTICE" in line and line.startswith("---")]
    return "\n".join(line.rstrip() for line in lines[first : last + 1])


def metrics_table(metrics: dict) -> str:
    rows = []
    for name in (*HEADLINE, *MAIN_ERRORS):
        if name in metrics["pooled"]:
            low, high = metrics["intervals"][name]
            model = f"{number(metrics['pooled'][name])} [{number(low)}, {number(high)}]"
            baselines = [number(metrics["baselines"][baseline].get(name)) for baseline in ("constant", "mos_only")]
            rows.append([LABELS[name], model, *baselines])
    return markdown(pd.DataFrame(rows, columns=["Metric", "Model [95% interval]", "Constant", "From predicted MOS"]))


def ready_made_card(name: str, recipe: Recipe, config: dict, outputs: list[str], metrics: dict, live: Path) -> str:
    settings = " ".join(f"{key}={value}".lower() for key, value in recipe.settings.items())
    limits = "\n".join(f"- {limit}" for limit in [*recipe.limits, *card.limits(config, outputs)])
    files = "\n".join(f"- <{file.address}>, SHA-256 `{file.sha256}`" for file in recipe.files)
    return f"""# {name}

{recipe.purpose} Use it with `dissensus predict {name} IMAGES`.

## Data

{card.data_table(config)}
## Metrics

The recipe's out-of-fold predictions of all images, from `dissensus evaluate cv.folds=5 {settings}`.
The model itself was then trained on all of them. The intervals come from resampling the images.

{metrics_table(metrics)}
## Outputs

{card.output_table(outputs)}
## Limits

{limits}

## Backbones

These are fetched on first use, and are under the Apache License 2.0.

{files}

## Credit

{CREDIT}
```text
{copyright_notice(live)}
```
"""


def build(name: str, recipe: Recipe, live: Path, folder: Path, work: Path) -> None:
    settings = {"data.ratings": live / "scores.csv", "data.images": live / "images", "trainer": "cpu"} | recipe.settings
    dissensus.evaluate(settings | {"cv.folds": 5, "out": work / "folds"})
    metrics = read_json(work / "folds" / "metrics.json")
    trained = dissensus.train(settings | {"out": work / "trained"})
    network, config = load_model(trained)

    headline = {metric: metrics["pooled"][metric] for metric in HEADLINE}
    config["ready_made"] = {"purpose": recipe.purpose, "study": STUDY, "five_folds": headline}
    config["bf16_safe"] = False  # that check was made on this CPU, and a GPU is where it would count
    outputs = list(network.blank_outputs())
    with atomic(folder) as scratch:
        scratch.mkdir()
        save_head_only(network, config, recipe.files, scratch)
        write_text(scratch / "README.md", ready_made_card(name, recipe, config, outputs, metrics, live))
        write_text(scratch / TRAINING_IMAGES, (trained / TRAINING_IMAGES).read_text())
        check_same(load_model(scratch)[0], network)


def check_same(shipped: Network, trained: Network) -> None:
    """The head and the published files must give back the trained model."""
    expected = trained.state_dict()
    for name, tensor in shipped.state_dict().items():
        if tensor.is_floating_point() and not torch.equal(tensor, expected[name]):
            raise RuntimeError(f"{name} differs from that of the trained model. Has a backbone changed on the hub?")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds live-challenge/")
    parser.add_argument("--out", type=Path, required=True, help="where each model gets its folder")
    given = parser.parse_args()
    for name, recipe in RECIPES.items():
        if (given.out / name).exists():
            print(f"{given.out / name} exists, and is left as it is.")
            continue
        with tempfile.TemporaryDirectory() as work:
            build(name, recipe, given.data / "live-challenge", given.out / name, Path(work))
        print(f"Wrote {given.out / name}")


if __name__ == "__main__":
    main()
