"""The mixed model by Hamiltonian Monte Carlo, with the default priors of R's brms."""

from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.common.confidence import LOWER_TAIL, UPPER_TAIL
from dissensus.stats.common.fit_warnings import NO_RATER_EFFECT
from dissensus.stats.mixed.design import Design, ordinal_design
from dissensus.stats.mixed.fit import MixedFit, effects_table
from dissensus.stats.mixed.observations import EFFECTS, Observations

_MAX_R_HAT = 1.05
_MIN_EFFECTIVE_SAMPLE_SIZE = 100
_STARTING_RADIUS = 0.5  # chains start this near to 0, where no vote is very unlikely
_FAR = 50  # stands for an infinite threshold
_MIN_PROBABILITY = 1e-30


@dataclass(frozen=True)
class _Posterior:
    """The draws of all chains, one chain after the other."""

    parameters: FloatArray  # the thresholds, flattened, and then the SDs: (chains, draws, parameters)
    effects: FloatArray  # (chains * draws, effects)
    divergences: int


def require_sampler() -> None:
    """Refuse a Bayesian fit if NumPyro is not installed."""
    if find_spec("numpyro") is None:
        raise InputError("The Bayesian fit needs NumPyro. Install dissensus with its extra: pip install '.[bayes]'.")


def fit_bayes(
    ratings: Ratings, rater_effect: bool = True, chains: int = 4, warmup: int = 400, draws: int = 500, seed: int = 0
) -> MixedFit:
    """Sample the posterior of the mixed model that `fit_mixed` describes.

    Saupe and Del Pin (2025, section 4.3) fit this model with R's brms. We use the default priors of brms, and NumPyro's
    No-U-Turn sampler, which the extra `bayes` installs. The credible intervals hold only if the model is right, while
    the intervals of `fit_mixed` also allow for shared scenes and for raters who differ in more than a shift.

    Args:
        ratings: A study with votes. Without groups, one set of thresholds is fitted.
        rater_effect: Give each rater a random shift, if there are rater ids.
        chains: How many chains are run, one after the other.
        warmup: The steps of each chain that are thrown away.
        draws: The steps of each chain that are kept.
        seed: The seed of the sampler.

    Returns:
        A `MixedFit` of posterior means and SDs, with central 95% credible intervals. `draws` has the draws of the
        thresholds and SDs, and `diagnostics` their worst R-hat and effective sample size.

    Raises:
        InputError: If NumPyro is not installed, if there are too many groups, or if some share no stimuli with
            the rest.

    Example:
        One short chain shows that Japan, in this simulated study, asks more of a stimulus than the US before it gives
        the top score. Keep the default lengths for results that you report.

        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("nivd", stimuli=10).ratings
        >>> fit = stats.fit_bayes(ratings, rater_effect=False, chains=1, warmup=100, draws=100)
        >>> japan_is_stricter = fit.draws["tau4[Japan]"] > fit.draws["tau4[US]"]
        >>> float(japan_is_stricter.mean()) > 0.9  # the posterior probability
        True
    """
    require_sampler()
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    design, data, warnings = ordinal_design(ratings, rater_effect)
    if not data.has_rater_effect:
        warnings.append(NO_RATER_EFFECT)
    posterior = _sample(data, chains, warmup, draws, seed)

    r_hat = float(split_gelman_rubin(posterior.parameters).max())
    ess = float(effective_sample_size(posterior.parameters).min())
    divergences = posterior.divergences
    converged = r_hat < _MAX_R_HAT and ess > _MIN_EFFECTIVE_SAMPLE_SIZE and not divergences
    if not converged:
        warnings.append(f"MCMC did not converge: R-hat {r_hat:.3f}, ESS {ess:.0f}, {divergences} divergences.")

    parameters = posterior.parameters.reshape(chains * draws, -1)
    tau, sd = np.hsplit(parameters, [-len(design.kinds)])
    tau = tau.reshape(len(tau), data.groups, -1)
    tau_low, tau_high = _central_interval(tau)
    mean_sd = sd.mean(axis=0).tolist()
    effects = posterior.effects
    return MixedFit(
        groups=design.groups,
        tau=tau.mean(axis=0),
        tau_se=tau.std(axis=0),
        sd=dict(zip(design.kinds, mean_sd, strict=True)),
        converged=converged,
        diagnostics={"r_hat": r_hat, "ess": ess, "divergences": divergences},
        tau_low=tau_low,
        tau_high=tau_high,
        effects=effects_table(design, effects.mean(axis=0), effects.std(axis=0), _central_interval(effects)),
        warnings=warnings,
        draws=_draws_table(design, posterior.parameters),
    )


def _sample(data: Observations, chains: int, warmup: int, draws: int, seed: int) -> _Posterior:
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_uniform

    kernel = NUTS(_model, init_strategy=init_to_uniform(radius=_STARTING_RADIUS))
    sampler = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    keys = jax.random.split(jax.random.PRNGKey(seed), chains)
    kinds = EFFECTS[: len(data.effects)]

    parameters = []
    effects = []
    divergences = 0
    for key in progress(keys, "MCMC chains"):
        sampler.run(key, data, extra_fields=("diverging",))
        chain = sampler.get_samples()
        tau = np.reshape(chain["tau"], (draws, -1))
        parameters.append(np.hstack([tau, chain["sd"]]))
        effects.append(np.hstack([chain[kind] for kind in kinds]))
        divergences += int(sampler.get_extra_fields()["diverging"].sum())
    return _Posterior(
        parameters=np.array(parameters, dtype=float),
        effects=np.vstack(effects).astype(float),
        divergences=divergences,
    )


def _central_interval(draws: FloatArray) -> FloatArray:
    return np.quantile(draws, [LOWER_TAIL, UPPER_TAIL], axis=0)


def _draws_table(design: Design, parameters: FloatArray) -> pd.DataFrame:
    """One row a draw. `parameters` is shaped (chains, draws, parameters)."""
    names = []
    for group in design.groups:
        names += [f"tau{k}[{group}]" for k in range(1, design.votes.levels)]
    names += [f"{kind}_sd" for kind in design.kinds]

    chains, draws, _ = parameters.shape
    chain, draw = np.indices((chains, draws)).reshape(2, -1)
    numbering = pd.DataFrame({"chain": chain + 1, "draw": draw + 1})
    values = pd.DataFrame(parameters.reshape(chains * draws, -1), columns=names)
    return pd.concat([numbering, values], axis=1)


def _model(data: Observations) -> None:
    """The priors and the likelihood, as NumPyro takes them."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist

    prior = dist.StudentT(df=3, loc=0, scale=2.5)  # the default of brms for thresholds and, folded, for SDs
    kinds = len(data.effects)
    sd = numpyro.sample("sd", dist.FoldedDistribution(prior).expand([kinds]))
    eta: Any = 0.0  # the sum of each vote's effects
    for kind, member in enumerate(data.effects):
        members = int(member.max()) + 1
        effect = numpyro.sample(EFFECTS[kind], dist.Normal(0, sd[kind]).expand([members]))
        eta += effect[member]

    # The data pin down only a threshold less its group's mean effect, so that is what is sampled: a shear of the
    # parameters, with Jacobian 1. Sampled directly, thresholds and effects would have to creep along together.
    ordered = dist.ImproperUniform(dist.constraints.ordered_vector, (data.groups,), (data.levels - 1,))
    group_sums = jnp.zeros(data.groups).at[data.group].add(eta)
    mean_effect = group_sums / np.bincount(data.group)
    relative = numpyro.sample("relative", ordered)
    tau = numpyro.deterministic("tau", relative + mean_effect[:, None])

    numpyro.factor("prior", prior.log_prob(tau).sum())
    # As a chain starts, JAX would otherwise compile the operations one by one, which takes seconds.
    numpyro.factor("votes", jax.jit(partial(_log_likelihood, data))(tau, eta))


def _log_likelihood(data: Observations, tau: Any, eta: Any) -> Any:
    """The weighted sum of log(Phi(upper) - Phi(lower)), in JAX."""
    import jax.numpy as jnp
    from jax.scipy.special import erfc

    one_each_side = [(0, 0), (1, 1)]
    padded = jnp.pad(tau, one_each_side, constant_values=((0, 0), (-_FAR, _FAR)))
    lower = padded[data.group, data.category] - eta
    upper = padded[data.group, data.category + 1] - eta

    # Each vote is mirrored into the upper tail, where erfc keeps its digits.
    side = jnp.where(lower + upper > 0, 1.0, -1.0) / np.sqrt(2)
    probability = jnp.abs(erfc(side * lower) - erfc(side * upper)) / 2
    return (data.weight * jnp.log(probability + _MIN_PROBABILITY)).sum()
