"""Distributions of ratings on the levels 1..M, behind one interface."""

from dissensus.errors import InputError, listing
from dissensus.stats.families.base import Family, Fit
from dissensus.stats.families.empirical import Empirical
from dissensus.stats.families.gsd import GSD
from dissensus.stats.families.latent import LogitLogistic, OrderedProbit, QuantisedLogistic, SimplifiedLi

__all__ = ["FAMILIES", "Family", "Fit", "get_family"]

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (GSD(), OrderedProbit(), SimplifiedLi(), QuantisedLogistic(), LogitLogistic(), Empirical())
}
"""The families of distributions that can be fitted to a stimulus's votes, by name.

Each is a `Family`, with the methods `fit`, `pmf`, `log_pmf`, `moments` and `sample`, for any number of levels.
An argument called `family` takes one of these names.

- `"gsd"`: the Generalised Score Distribution, with the mean `psi` and the confidence `rho` (Nawała et al., appendix A).
- `"probit"`: a normal variable with `mu` and `sigma`, cut at 1.5, 2.5, ... (Nawała et al., equations 2 to 4).
- `"sli"`: the same, with the sample mean and SD in place of a fit (Nawała et al., section III-D).
- `"logistic"`: a logistic variable with `mu` and `sigma`, cut at 1.5, 2.5, ...
- `"logit_logistic"`: a logistic variable with `mu` and `sigma`, mapped to 0..1 and cut into equal bins.
- `"empirical"`: the shares of the votes themselves.
"""

_ALIASES = {
    "ordered_probit": "probit",
    "quantised_logistic": "logistic",
    "quantized_logistic": "logistic",
}


def get_family(family: str | Family) -> Family:
    """Look a family up by its name or an alias. A `Family` is returned as it is."""
    if isinstance(family, Family):
        return family
    name = family.lower().replace("-", "_")
    name = _ALIASES.get(name, name)
    if name not in FAMILIES:
        raise InputError(f"Unknown family '{family}'. Choose from {listing(FAMILIES)}.")
    return FAMILIES[name]
