"""Time ref_gsd, after compilation. Needs: pip install ref_gsd equinox optimistix"""

import json
import sys
import time

import jax
import jax.numpy as jnp
from gsd import GSDParams
from gsd.experimental import GridEstimator, fit_mle, pp_plot_data


def seconds(work, warm, data):
    jax.block_until_ready(work(warm))
    start = time.perf_counter()
    jax.block_until_ready(work(data))
    return time.perf_counter() - start


def estimate(row):
    return grid(row)  # ref_gsd needs an estimator that it can hash


def g_test(rows):
    return [pp_plot_data(row, estimate, jax.random.key(0), 10_000) for row in rows]


counts = jnp.array(json.load(sys.stdin), dtype=float)
grid = GridEstimator.make(GSDParams(399, 400))
tested = counts[counts.sum(axis=1) == 24][:3]
times = {
    "grid": seconds(jax.jit(lambda rows: jax.lax.map(grid, rows)), counts, counts),
    "gradient": seconds(jax.jit(jax.vmap(lambda row: fit_mle(row)[0])), counts, counts),
    "g_test": seconds(g_test, tested[:1], tested[1:]) / 2,
}
print(json.dumps(times))
