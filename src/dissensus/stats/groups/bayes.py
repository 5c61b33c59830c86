"""The mixed model of section 4.3 by Hamiltonian Monte Carlo, with the default priors of R's brms."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.groups.laplace import Observations
from dissensus.stats.groups.mixed import EFFECTS, MixedFit, observations

_WORST_R_HAT, _LEAST_ESS = 1.05, 100


def require_sampler() -> None:
    if find_spec("numpyro") is None:
        raise InputError("The Bayesian fit needs NumPyro. Install dissensus with its extra: pip install '.[bayes]'.")


def fit_bayes(
    ratings: Ratings, rater_effect: bool = True, chains: int = 4, warmup: int = 400, draws: int = 500, seed: int = 0
) -> MixedFit:
    """Posterior means and SDs from NumPyro's NUTS. `diagnostics` holds the worst R-hat and effective sample size."""
    require_sampler()
    import jax
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    from numpyro.infer import MCMC, NUTS, init_to_uniform

    data, groups, warnings = observations(ratings, rater_effect)
    sampler = MCMC(
        NUTS(_model, init_strategy=init_to_uniform(radius=0.5)),
        num_warmup=warmup,
        num_samples=draws,
        progress_bar=False,
    )
    samples, divergences = [], 0
    for key in progress(jax.random.split(jax.random.PRNGKey(seed), chains), "MCMC chains"):
        sampler.run(key, data, extra_fields=("diverging",))
        drawn = sampler.get_samples()
        samples.append(np.hstack([np.reshape(drawn["tau"], (draws, -1)), drawn["sd"]]))
        divergences += int(sampler.get_extra_fields()["diverging"].sum())
    posterior = np.array(samples, dtype=float)  # (chains, draws, parameters)
    r_hat, ess = float(split_gelman_rubin(posterior).max()), float(effective_sample_size(posterior).min())
    converged = r_hat < _WORST_R_HAT and ess > _LEAST_ESS and not divergences
    if not converged:
        warnings.append(f"MCMC did not converge: R-hat {r_hat:.3f}, ESS {ess:.0f}, {divergences} divergences.")
    mean, sd, cut = posterior.mean(axis=(0, 1)), posterior.std(axis=(0, 1)), -len(data.effects)
    tau, tau_sd = mean[:cut].reshape(len(groups), -1), sd[:cut].reshape(len(groups), -1)
    diagnostics = {"r_hat": r_hat, "ess": ess, "divergences": divergences}
    return MixedFit(
        groups, tau, tau_sd, dict(zip(EFFECTS, mean[cut:].tolist(), strict=False)), converged, diagnostics, warnings
    )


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
