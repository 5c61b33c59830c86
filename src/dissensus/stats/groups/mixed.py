"""Cumulative link mixed models (section 4.3): thresholds per group, random stimulus, random rater."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dissensus.arrays import FloatArray, TextArray
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.groups.laplace import Laplace
from dissensus.stats.groups.laplace_fit import optimise, standard_errors
from dissensus.stats.groups.model import tau_names
from dissensus.stats.groups.observations import EFFECTS, Design, ordinal_design
from dissensus.stats.groups.robust import robust_errors
from dissensus.stats.groups.subsets import raters_by_group
from dissensus.stats.sandwich import student

NO_RATER_EFFECT = (
    "The mixed model has no rater effect. It takes one rater's ratings as independent, so its _se columns and the "
    "intervals of its stimuli are too narrow."
)


@dataclass(frozen=True)
class MixedFit:
    """On the probit scale, on which a single rating's own noise has SD 1."""

    groups: TextArray
    tau: FloatArray  # (groups, levels - 1)
    tau_se: FloatArray  # the model's own
    sd: dict[str, float]  # of each random effect
    converged: bool
    diagnostics: dict[str, float]  # log_likelihood; for MCMC, r_hat, ess and divergences
    tau_low: FloatArray  # with `tau_high`, a 95% interval
    tau_high: FloatArray
    effects: pd.DataFrame  # kind, name, estimate, se, low, high
    warnings: list[str] = field(default_factory=list)
    draws: pd.DataFrame | None = None  # of MCMC

    def table(self) -> pd.DataFrame:
        """One row a group."""
        names = tau_names(self.tau)

        def named(values: FloatArray, suffix: str) -> dict[str, FloatArray]:
            return {name + suffix: column for name, column in zip(names, values.T, strict=True)}

        columns = named(self.tau, "") | named(self.tau_se, "_se")
        columns |= {f"{effect}_sd": np.full(len(self.groups), sd) for effect, sd in self.sd.items()}
        columns |= named(self.tau_low, "_low") | named(self.tau_high, "_high")
        return pd.DataFrame({"group": self.groups, **columns})

    def extreme_share(self) -> FloatArray:
        """Table VI: each group's probability of an end of the scale, averaged over stimuli and new raters."""
        quality = self.effects.loc[self.effects["kind"] == "stimulus", "estimate"].to_numpy()[:, None]
        noise = np.hypot(1, self.sd.get("rater", 0))
        share = ndtr((self.tau[:, 0] - quality) / noise) + ndtr((quality - self.tau[:, -1]) / noise)
        return np.asarray(share.mean(axis=0))


def effects_table(design: Design, estimate: FloatArray, se: FloatArray, ends: FloatArray) -> pd.DataFrame:
    """One row for each stimulus, and then each rater. `ends` is shaped (2, effects)."""
    sizes = [len(names) for names in design.members]
    return pd.DataFrame(
        {
            "kind": np.repeat(EFFECTS[: len(sizes)], sizes),
            "name": np.concatenate(design.members),
            "estimate": estimate,
            "se": se,
            "low": ends[0],
            "high": ends[1],
        }
    )


def fit_mixed(ratings: Ratings, rater_effect: bool = True, content: TextArray | None = None) -> MixedFit:
    """Fit the probit mixed model by the Laplace approximation, as R's `ordinal::clmm` does.

    Args:
        ratings: A study with votes. Without groups, one set of thresholds is fitted.
        rater_effect: Give each rater a random shift, if there are rater ids.
        content: Each stimulus's scene. Stimuli that share one are not taken as independent.

    Returns:
        The thresholds, and each stimulus's and rater's effect. `tau_se` is the model's own error, as in R.
        The intervals also hold if raters differ in more than a shift.

    Example:
        >>> from dissensus.stats import simulate_countries
        >>> fit = fit_mixed(simulate_countries("nivd", stimuli=10).ratings, rater_effect=False)
        >>> fit.effects["kind"].value_counts().to_dict()
        {'stimulus': 10}
    """
    design, data, warnings = ordinal_design(ratings, rater_effect)
    laplace = Laplace(data, logistic=False)
    with progress(None, "Mixed model") as bar:
        tau, log_sd, value, converged = optimise(laplace, tick=bar.update)
        se = standard_errors(laplace, tau, log_sd, bar.update)
    if not converged:
        warnings.append("The mixed model did not converge.")
    if len(data.effects) == 1:
        warnings.append(NO_RATER_EFFECT)

    found = laplace.sensitivity(tau, log_sd)
    scenes = None if content is None else content[design.stimuli]
    margin = robust_errors(laplace, found, design.votes, design.rater, scenes).variance.margin.reshape(tau.shape)
    # The error of the SDs stretches all thresholds alike. The model's own errors hold it, and the robust ones do not.
    covariance = np.linalg.inv(found.information)
    margin = np.sqrt(margin**2 + 1.96**2 * np.maximum(se**2 - np.diag(covariance).reshape(tau.shape), 0))
    if len(ratings.groups):
        margin[raters_by_group(ratings) == 1] = np.nan

    effect_se = np.sqrt(found.variance + ((found.coupling @ covariance) * found.coupling).sum(axis=1))
    reach = student(np.array(laplace.sizes) - 1.0)[laplace.owner] * effect_se
    return MixedFit(
        groups=design.groups,
        tau=tau,
        tau_se=se,
        sd=dict(zip(EFFECTS, np.exp(log_sd).tolist(), strict=False)),
        converged=converged,
        diagnostics={"log_likelihood": -value},
        tau_low=tau - margin,
        tau_high=tau + margin,
        effects=effects_table(design, laplace.mode, effect_se, np.stack([laplace.mode - reach, laplace.mode + reach])),
        warnings=warnings,
    )
