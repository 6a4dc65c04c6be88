"""The fastest rival: the standard Lorenz-96 twin run with an ETKF, as one compiled JAX scan."""

import os
import time
from functools import partial

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import helmert

jax.config.update("jax_enable_x64", True)

SIZE, MEMBERS, INFLATION, DT, BURN_IN = 40, 24, 1.013, 0.05, 400
BATCH = 8  # replicates at a time; with 32, JAX's threads can deadlock on two cores
CENTRED = helmert(MEMBERS)  # orthonormal rows that are orthogonal to the mean


def tendency(x: jax.Array) -> jax.Array:
    return (jnp.roll(x, -1, -1) - jnp.roll(x, 2, -1)) * jnp.roll(x, 1, -1) - x + 8


def step(x: jax.Array) -> jax.Array:
    k1 = tendency(x)
    k2 = tendency(x + DT / 2 * k1)
    k3 = tendency(x + DT / 2 * k2)
    return x + DT / 6 * (k1 + 2 * (k2 + k3) + tendency(x + DT * k3))


def cycle(states: jax.Array, key: jax.Array, rotate: bool) -> tuple[jax.Array, jax.Array]:
    """The first of the `states` is the truth. All of it is observed, with R = I."""
    states, (noise_key, turn_key) = step(states), jax.random.split(key)
    truth, mean = states[0], states[1:].mean(axis=0)
    anomalies, innovation = states[1:] - mean, truth + jax.random.normal(noise_key, (SIZE,)) - mean
    values, vectors = jnp.linalg.eigh(anomalies @ anomalies.T + (MEMBERS - 1) * jnp.eye(MEMBERS))
    mean += vectors @ (vectors.T @ (anomalies @ innovation) / values) @ anomalies
    anomalies = vectors * jnp.sqrt((MEMBERS - 1) / values) @ (vectors.T @ anomalies)
    if rotate:
        q, r = jnp.linalg.qr(jax.random.normal(turn_key, (MEMBERS - 1, MEMBERS - 1)))
        anomalies = CENTRED.T @ (q * jnp.sign(r.diagonal())) @ (CENTRED @ anomalies)
    error = jnp.sqrt(((mean - truth) ** 2).mean())
    return jnp.vstack([truth, mean + INFLATION * anomalies]), error


def replicate(key: jax.Array, cycles: int, rotate: bool) -> jax.Array:
    keys = jax.random.split(key, cycles + 1)
    start = jnp.eye(SIZE)[0] + 0.001**0.5 * jax.random.normal(keys[0], (1 + MEMBERS, SIZE))
    return jax.lax.scan(partial(cycle, rotate=rotate), start, keys[1:])[1][BURN_IN:].mean()


def run_jax(cycles: int, replicates: int, rotate: bool, repeats: int) -> tuple[float, float]:
    """CPU seconds for one replicate, without compilation, and the median RMSE."""
    keys = jax.random.split(jax.random.key(0), replicates)
    one = partial(replicate, cycles=cycles, rotate=rotate)
    batch = jax.jit(partial(jax.lax.map, one, batch_size=BATCH))
    compiled, timings = batch.lower(keys).compile(), []
    for _ in range(repeats):
        started = time.process_time()
        errors = np.asarray(compiled(keys))
        timings.append((time.process_time() - started) / replicates)
    return min(timings), float(np.median(errors))
