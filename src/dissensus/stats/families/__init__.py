"""Distributions of ratings on the levels 1..M, behind one interface."""

from dissensus.errors import InputError, listing
from dissensus.stats.families.base import Family, Fit
from dissensus.stats.families.empirical import Empirical
from dissensus.stats.families.gsd import GSD
from dissensus.stats.families.latent import LogitLogistic, OrderedProbit, QuantisedLogistic, SimplifiedLi

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (GSD(), OrderedProbit(), SimplifiedLi(), QuantisedLogistic(), LogitLogistic(), Empirical())
}
_ALIASES = {"ordered_probit": "probit", "quantised_logistic": "logistic", "quantized_logistic": "logistic"}

__all__ = ["FAMILIES", "Family", "Fit", "get_family"]


def get_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        return family
    name = family.lower().replace("-", "_")
    if (name := _ALIASES.get(name, name)) not in FAMILIES:
        raise InputError(f"Unknown family '{family}'. Choose from {listing(FAMILIES)}.")
    return FAMILIES[name]
