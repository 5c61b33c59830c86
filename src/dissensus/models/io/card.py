"""The README.md of a saved model."""

from typing import Any

import pandas as pd

from dissensus.models.columns import MEANINGS
from dissensus.ratings import Scale
from dissensus.stats.vos.labels import NORMALISATIONS
from dissensus.text import HEADLINE, LABELS, MAIN_ERRORS, markdown, number, with_interval


def _metrics(held_out: dict[str, Any]) -> pd.DataFrame:
    names = [name for name in (*HEADLINE, *MAIN_ERRORS) if name in held_out]
    intervals = held_out.get("intervals", {})
    table = {
        "Metric": [LABELS[name] for name in names],
        "Value": [with_interval(held_out[name], intervals.get(name)) for name in names],
    }
    if "constant" in held_out:
        baseline = held_out["constant"]
        table["Constant"] = [number(baseline.get(name)) for name in names]
    return pd.DataFrame(table)


def _how_measured(held_out: dict[str, Any]) -> str:
    images = held_out["images"]
    if "folds" in held_out:
        return (
            f"On {images:,} images, each predicted by a model that was fitted without it, in {held_out['folds']} folds "
            "of contents. Those models learnt from fewer images than this one. Brackets hold 95% intervals."
        )
    return (
        f"On {images:,} images held out during training. They also served to tune and calibrate the model, so these "
        "figures are optimistic. For figures to publish, run `dissensus evaluate`."
    )


def _bullets(points: list[str]) -> str:
    return "".join(f"- {point}\n" for point in points)


def data_table(config: dict[str, Any]) -> str:
    """A Markdown table of what a model is made of and what it was trained on."""
    provenance = config["provenance"]
    data = provenance["data"]
    settings = provenance["config"]
    source = settings.get("data", {})

    training = "fine-tuned" if settings["model"]["finetune"] else "frozen"
    counts = []
    for name, count in provenance["ratings"].items():
        if count and name != "mean":
            counts.append(f"{count:,} {name}")
    images = f"{provenance['trained_on']:,} used of {data['images']:,}"
    normalisation = NORMALISATIONS[provenance["vos_normalisation"]]

    facts = {
        "Backbone": f"{provenance['weights']}, {training}",
        "Head": config["head"],
        "Ratings": source.get("preset") or source.get("ratings") or "given in Python",
        "Study": ", ".join(counts),
        "Images": f"{images}, up to {provenance['longest_side']} pixels a side",
        "Scale": Scale(**config["scale"]),
        "VOS": f"variance of {normalisation}; HVOS above {provenance['vos_cut']:.3f}",
        "Groups": ", ".join(config["groups"]) or "none",
        "Resize": config["preprocessing"]["rule"],
        "Data hash": data["hash"][:16],
    }
    return markdown(pd.DataFrame(facts.items(), columns=["", " "]))


def output_table(outputs: list[str]) -> str:
    """A Markdown table of what each of these outputs means."""
    rows = [(name, MEANINGS[name]) for name in outputs]
    return markdown(pd.DataFrame(rows, columns=["Output", "Meaning"]))


def limits(config: dict[str, Any], outputs: list[str]) -> list[str]:
    """What a user must know before trusting this model, one point an entry."""
    provenance = config["provenance"]
    size = config["preprocessing"]["size"]
    points = [
        "It predicts this study's viewers, viewing conditions and kinds of image. Check it on others with "
        "`dissensus evaluate trained=MODEL`.",
        "VOS and HVOS are relative to this study, and its VOS labels are noisy.",
        f"A larger image is scored as seen at {size} pixels, so defects that show only in a larger view do not count.",
    ]
    if not config["preprocessing"]["square"]:
        points.append("A smaller image is not enlarged, and its size affects its result.")
    points.append("The licences of the backbone's weights and of the data apply to it.")
    points += provenance["warnings"]
    if "mos_low" in outputs:
        points.append("The MOS intervals are calibrated for images like the study's. On others they may be too narrow.")
    if "unfamiliar" in outputs:
        points.append("`unfamiliar` finds images that look different. It cannot tell that other viewers would differ.")
    if provenance.get("rounded_to_bf16"):
        points.append("It was trained in bf16, so its backbone's weights are rounded to bf16.")
    if config["int8"]:
        points.append("It is fitted to int8 features, which only a CPU computes. GPUs and exports differ a little.")
    has_own_head = "." in config["head"]
    if has_own_head:
        points.append(f"Its head's code is not in this folder. Load it with `--head {config['head']}`.")
    return points


def model_card(config: dict[str, Any], outputs: list[str]) -> str:
    """The card as Markdown, from the model's config and the names of its outputs."""
    held_out = config["provenance"]["held_out"]
    verdict = held_out.get("verdict", [])
    other_limits = [limit for limit in limits(config, outputs) if limit not in verdict]
    return f"""# A dissensus model

It was trained to predict how much viewers disagree about an image.
Use it with `dissensus predict MODEL IMAGES --out scores.csv`.

{_bullets(verdict)}
## Data

{data_table(config)}
## Metrics

{_how_measured(held_out)}

{markdown(_metrics(held_out))}
## Outputs

{output_table(outputs)}
## Limits

{_bullets(other_limits)}"""
