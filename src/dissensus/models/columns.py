"""What a model's outputs mean, and how they become the columns of predict."""

import numpy as np

MEANINGS = {
    "mos": "mean opinion score, on the study's scale",
    "sd": "standard deviation of the image's ratings, on the study's scale",
    "vos": "variance of opinion scores, mapped so that the study's smallest is 0 and its largest 1",
    "p_hvos": "probability that viewers disagree unusually much (high VOS)",
    "hvos": "1 if p_hvos is above the model's decision threshold, else 0",
    "psi": "mean of the Generalised Score Distribution, on the levels 1..M",
    "rho": "its confidence: 0 is the most disagreement possible at that mean, and 1 the least",
    "probs": "probability that a new viewer votes for each category, lowest first (the columns p1..pM)",
    "poor_or_worse": "share of viewers expected to rate in the lowest 37.5% of the scale",
    "good_or_better": "share of viewers expected to rate in the highest 37.5% of the scale",
    "group_probs": "probs for each group, in the order of the model's groups",
    "group_mos": "mos for each group, in the order of the model's groups",
    "mos_low": "lower end of a 95% interval for the MOS that a panel like the study's would give",
    "mos_high": "upper end of that interval",
    "vos_excess": "the part of vos that the image's true MOS would not explain. Positive is more disagreement",
    "unfamiliar": "1 if the image is unlike the training images, so that its scores should not be trusted, else 0",
    "group_sd": "sd for each group",
    "group_mos_low": "mos_low for each group",
    "group_mos_high": "mos_high for each group",
}
FLAGS = ("hvos", "unfamiliar")  # 0 or 1
ON_THE_SCALE = ("mos", "sd", "mos_low", "mos_high")  # also with the prefix group_. The rest have no unit


def as_columns(outputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The outputs as a table's columns. `probs` becomes p1..pM, and those with a value for each group are left out."""
    columns: dict[str, np.ndarray] = {}
    for name in MEANINGS:
        if name not in outputs:
            continue
        values = outputs[name]
        if name == "probs":
            for level, column in enumerate(values.T, 1):
                columns[f"p{level}"] = column
        elif values.ndim == 1:
            columns[name] = values.astype(np.int64) if name in FLAGS else values
    return columns
