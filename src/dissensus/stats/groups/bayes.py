"""The mixed model of section 4.3 by Hamiltonian Monte Carlo, with the default priors of R's brms."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.groups.laplace import Observations
from dissensus.stats.groups.mixed import NO_RATER_EFFECT, MixedFit, effects_table
from dissensus.stats.groups.observations import EFFECTS, Design, ordinal_design

_WORST_R_HAT, _LEAST_ESS = 1.05, 100


def require_sampler() -> None:
    if find_spec("numpyro") is None:
        raise InputError("The Bayesian fit needs NumPyro. Install dissensus with its extra: pip install '.[bayes]'.")


def fit_bayes(
    ratings: Ratings, rater_effect: bool = True, chains: int = 4, warmup: int = 400, draws: int = 500, seed: int = 0
) -> MixedFit:
    """Sample the mixed model's posterior with NumPyro's NUTS.

    Args:
        ratings: A study with votes.
        rater_effect: Give each rater a random shift, if there are rater ids.
        chains: How many chains are run, one after the other.
        warmup: The steps of each chain that are thrown away.
        draws: The steps of each chain that are kept.
        seed: Of the sampler.

    Returns:
        Posterior means and SDs, central 95% credible intervals, and the draws of the thresholds and SDs.
        `diagnostics` holds their worst R-hat and effective sample size.
    """
    require_sampler()
    import jax
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    from numpyro.infer import MCMC, NUTS, init_to_uniform

    design, data, warnings = ordinal_design(ratings, rater_effect)
    if len(data.effects) == 1:
        warnings.append(NO_RATER_EFFECT)
    sampler = MCMC(
        NUTS(_model, init_strategy=init_to_uniform(radius=0.5)),
        num_warmup=warmup,
        num_samples=draws,
        progress_bar=False,
    )
    samples = []
    effects = []
    divergences = 0
    for key in progress(jax.random.split(jax.random.PRNGKey(seed), chains), "MCMC chains"):
        sampler.run(key, data, extra_fields=("diverging",))
        drawn = sampler.get_samples()
        samples.append(np.hstack([np.reshape(drawn["tau"], (draws, -1)), drawn["sd"]]))
        effects.append(np.hstack([drawn[kind] for kind in EFFECTS[: len(data.effects)]]))
        divergences += int(sampler.get_extra_fields()["diverging"].sum())
    posterior = np.array(samples, dtype=float)  # (chains, draws, parameters)
    r_hat, ess = float(split_gelman_rubin(posterior).max()), float(effective_sample_size(posterior).min())
    converged = r_hat < _WORST_R_HAT and ess > _LEAST_ESS and not divergences
    if not converged:
        warnings.append(f"MCMC did not converge: R-hat {r_hat:.3f}, ESS {ess:.0f}, {divergences} divergences.")

    parameters = np.vstack(samples).astype(float)
    tau = parameters[:, : -len(data.effects)].reshape(len(parameters), data.groups, -1)
    sd = parameters[:, -len(data.effects) :]
    low, high = _central(tau)
    effect = np.vstack(effects).astype(float)
    return MixedFit(
        groups=design.groups,
        tau=tau.mean(axis=0),
        tau_se=tau.std(axis=0),
        sd=dict(zip(EFFECTS, sd.mean(axis=0).tolist(), strict=False)),
        converged=converged,
        diagnostics={"r_hat": r_hat, "ess": ess, "divergences": divergences},
        tau_low=low,
        tau_high=high,
        effects=effects_table(design, effect.mean(axis=0), effect.std(axis=0), _central(effect)),
        warnings=warnings,
        draws=_draws_table(design, posterior),
    )


def _central(draws: FloatArray) -> FloatArray:
    return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0))


def _draws_table(design: Design, posterior: FloatArray) -> pd.DataFrame:
    """One row a draw. `posterior` is shaped (chains, draws, parameters)."""
    names = [f"tau{k}[{group}]" for group in design.groups for k in range(1, design.votes.levels)]
    names += [f"{kind}_sd" for kind in EFFECTS[: len(design.members)]]
    chain, draw = np.indices(posterior.shape[:2]).reshape(2, -1) + 1
    table = pd.DataFrame(posterior.reshape(len(chain), -1), columns=names)
    return pd.concat([pd.DataFrame({"chain": chain, "draw": draw}), table], axis=1)


def _model(data: Observations) -> None:
    import jax.numpy as jnp
    import numpyro
    from jax.scipy.special import erfc
    from numpyro import distributions as dist

    sd = numpyro.sample("sd", dist.FoldedDistribution(dist.StudentT(3, 0, 2.5)).expand([len(data.effects)]))
    eta: Any = 0.0
    for which, index in enumerate(data.effects):
        eta += numpyro.sample(EFFECTS[which], dist.Normal(0, sd[which]).expand([int(index.max()) + 1]))[index]
    # The data pin down only a threshold less its group's mean effect, so that is what is sampled: a shear of the
    # parameters, with Jacobian 1. Sampled directly, thresholds and effects would have to creep along together.
    ordered = dist.ImproperUniform(dist.constraints.ordered_vector, (data.groups,), (data.levels - 1,))
    size = np.bincount(data.group)
    shift = jnp.zeros(data.groups).at[data.group].add(eta) / size
    tau = numpyro.deterministic("tau", numpyro.sample("relative", ordered) + shift[:, None])
    numpyro.factor("prior", dist.StudentT(3, 0, 2.5).log_prob(tau).sum())
    padded = jnp.pad(tau, [(0, 0), (1, 1)], constant_values=((0, 0), (-50, 50)))
    lower, upper = padded[data.group, data.category] - eta, padded[data.group, data.category + 1] - eta
    side = jnp.where(lower + upper > 0, 1.0, -1.0) / np.sqrt(2)  # work in the nearer tail
    p = jnp.abs(erfc(side * lower) - erfc(side * upper)) / 2
    numpyro.factor("votes", (data.weight * jnp.log(p + 1e-30)).sum())
