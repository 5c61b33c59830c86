"""The threshold model (Saupe and Del Pin, equation 4), and the paper's estimates of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.stats.families.latent import interval_probabilities

# The columns of `Thresholds.rows`
SIGMA = 0
LAPSE = 1
FIRST_TAU = 2


@dataclass(frozen=True)
class Thresholds:
    """Each group's way of turning a latent quality into a category.

    A rater perceives the latent quality plus normal noise, and votes for the category between whose thresholds that
    falls. Now and then the rater lapses, and votes at random.

    Attributes:
        sigma: The SD of the noise, shaped (groups,).
        lapse: The share of votes that are given at random, shaped (groups,).
        tau: The thresholds between the categories, in rising order, shaped (groups, levels - 1).
    """

    sigma: FloatArray
    lapse: FloatArray
    tau: FloatArray

    @classmethod
    def from_rows(cls, rows: FloatArray) -> "Thresholds":
        """Build the model from one row of parameters for each group.

        Args:
            rows: Sigma, the lapse rate and the thresholds, shaped (groups, levels + 1).

        Returns:
            The model whose `rows` these are.
        """
        return cls(rows[:, SIGMA], rows[:, LAPSE], rows[:, FIRST_TAU:])

    @property
    def rows(self) -> FloatArray:
        """Each group's sigma, lapse rate and thresholds in one row, shaped (groups, levels + 1)."""
        return np.column_stack([self.sigma, self.lapse, self.tau])

    def probabilities(self, latent: FloatArray) -> FloatArray:
        """Compute how likely each group is to choose each category.

        Args:
            latent: The latent quality of each stimulus, shaped (stimuli,).

        Returns:
            The probabilities, shaped (stimuli, groups, levels).
        """
        sigma = self.sigma[:, None]
        lapse = self.lapse[:, None]
        z = (self.tau - latent[:, None, None]) / sigma
        return with_lapses(interval_probabilities(z), lapse)

    def rescaled(self, stretch: float, shift: float) -> "Thresholds":
        """Move the model to another latent scale, without changing its probabilities.

        Args:
            stretch: The factor on the latent qualities.
            shift: What is added to them after that.

        Returns:
            The same model for the latent qualities `stretch * latent + shift`.
        """
        sigma = stretch * self.sigma
        tau = stretch * self.tau + shift
        return Thresholds(sigma, self.lapse, tau)

    def table(self) -> pd.DataFrame:
        """List the parameters.

        Returns:
            One row a group, with the columns `sigma`, `lapse`, `tau1`, `tau2` and so on.
        """
        columns = ["sigma", "lapse", *tau_names(self.tau)]
        return pd.DataFrame(self.rows, columns=columns)


def with_lapses(attentive: FloatArray, lapse: FloatArray) -> FloatArray:
    """Mix an attentive rater's probabilities, which have the categories on the last axis, with votes at random."""
    levels = attentive.shape[-1]
    return (1 - lapse) * attentive + lapse / levels


def tau_names(tau: FloatArray) -> list[str]:
    """The column names `tau1`, `tau2` and so on, for thresholds shaped (groups, levels - 1)."""
    thresholds = tau.shape[1]
    return [f"tau{k}" for k in range(1, thresholds + 1)]


@dataclass(frozen=True)
class CountryPreset:
    """The size of one of Saupe and Del Pin's studies (their table III), and its fitted model (table IV).

    Attributes:
        groups: The names of the countries.
        raters: Each country's number of raters.
        ratings: Each country's number of ratings.
        stimuli: The study's number of stimuli.
        thresholds: Each country's sigma, lapse rate and thresholds.
    """

    groups: tuple[str, ...]
    raters: tuple[int, ...]
    ratings: tuple[int, ...]
    stimuli: int
    thresholds: Thresholds


def _preset(stimuli: int, **countries: tuple[float, ...]) -> CountryPreset:
    """Each country is given as its raters, ratings, sigma, lapse rate and four thresholds."""
    table = np.array(list(countries.values()))
    return CountryPreset(
        groups=tuple(countries),
        raters=tuple(int(count) for count in table[:, 0]),
        ratings=tuple(int(count) for count in table[:, 1]),
        stimuli=stimuli,
        thresholds=Thresholds.from_rows(table[:, 2:]),
    )


COUNTRY_PRESETS = {
    "koniq10k": _preset(
        10_076,
        India=(359, 423_400, 0.5050, 0.0039, 1.3867, 2.3608, 3.4061, 4.6590),
        Venezuela=(212, 129_236, 0.4179, 0.0078, 1.6998, 2.5069, 3.2330, 4.1030),
        Russia=(66, 62_077, 0.3813, 0.0038, 1.7161, 2.5190, 3.2646, 4.2292),
        Serbia=(62, 49_428, 0.3811, 0.0087, 1.7089, 2.5043, 3.2889, 4.1533),
        Other=(563, 413_819, 0.4132, 0.0053, 1.6536, 2.5007, 3.2752, 4.2205),
    ),
    "kadid10k": _preset(
        11_085,
        Venezuela=(1332, 269_923, 0.6372, 0.0065, 1.7941, 2.7047, 3.2799, 4.1751),
        Egypt=(97, 17_326, 0.6910, 0.0105, 1.5611, 2.7732, 3.2528, 4.4835),
        India=(83, 11_784, 0.6442, 0.0144, 1.7302, 2.8174, 3.3726, 4.4110),
        Russia=(48, 9_797, 0.5403, 0.0058, 1.8995, 2.7440, 3.3349, 4.1006),
        Other=(652, 82_636, 0.6013, 0.0125, 1.8659, 2.7664, 3.3550, 4.1922),
    ),
    "nivd": _preset(
        1_860,
        Japan=(3298, 129_244, 0.7028, 0.0356, 1.8249, 2.8243, 3.7092, 4.5132),
        Brazil=(3264, 127_720, 0.6343, 0.0353, 1.8820, 2.6355, 3.3261, 4.1522),
        US=(3287, 124_308, 0.7603, 0.0543, 1.6418, 2.4355, 3.1706, 4.1098),
        India=(2963, 112_200, 0.7467, 0.0416, 1.5897, 2.4910, 3.2721, 4.2185),
    ),
}
"""How the countries of three crowdsourced studies use a five-level scale, as published.

The keys are `"koniq10k"`, `"kadid10k"` and `"nivd"`. Each value has the countries' names in `groups`, their numbers of
`raters` and `ratings`, the study's number of `stimuli`, and the fitted `thresholds` with `sigma`, `lapse` and `tau`.
`simulate_countries` draws a study from one.

The numbers are tables III and IV of Saupe and Del Pin, "Uncovering cultural influences on perceptual image and video
quality assessment through adaptive quantized metric models", Journal of Perceptual Imaging, 2025.
"""
