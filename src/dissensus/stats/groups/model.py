"""The threshold model (equation 4), and the paper's estimates of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.stats.families.latent import interval_probabilities


@dataclass(frozen=True)
class Thresholds:
    """Each group's way of turning a latent quality into a category."""

    sigma: FloatArray  # (groups,)
    lapse: FloatArray  # (groups,)
    tau: FloatArray  # (groups, levels - 1)

    @classmethod
    def from_rows(cls, rows: FloatArray) -> "Thresholds":
        return cls(rows[:, 0], rows[:, 1], rows[:, 2:])

    @property
    def rows(self) -> FloatArray:
        return np.column_stack([self.sigma, self.lapse, self.tau])

    def probabilities(self, latent: FloatArray) -> FloatArray:
        """(stimuli, groups, levels)."""
        attentive = interval_probabilities((self.tau - latent[:, None, None]) / self.sigma[:, None])
        return (1 - self.lapse[:, None]) * attentive + self.lapse[:, None] / attentive.shape[-1]

    def rescaled(self, stretch: float, shift: float) -> "Thresholds":
        """The same model for the latent qualities `stretch * latent + shift`."""
        return Thresholds(stretch * self.sigma, self.lapse, stretch * self.tau + shift)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=["sigma", "lapse", *tau_names(self.tau)])


def tau_names(tau: FloatArray) -> list[str]:
    return [f"tau{k}" for k in range(1, tau.shape[1] + 1)]


@dataclass(frozen=True)
class CountryPreset:
    """Tables III and IV of Saupe and Del Pin, "Uncovering cultural influences on perceptual image and video quality
    assessment through adaptive quantized metric models", Journal of Perceptual Imaging."""

    groups: tuple[str, ...]
    raters: tuple[int, ...]
    ratings: tuple[int, ...]
    stimuli: int
    thresholds: Thresholds


def _preset(stimuli: int, **countries: tuple[float, ...]) -> CountryPreset:
    rows = np.array(list(countries.values()))
    raters, ratings = (tuple(map(int, column)) for column in rows[:, :2].T)
    return CountryPreset(tuple(countries), raters, ratings, stimuli, Thresholds.from_rows(rows[:, 2:]))


# raters, ratings, sigma, lapse, tau1..tau4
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
