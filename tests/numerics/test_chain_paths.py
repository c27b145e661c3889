import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxcredit.numerics.chain_paths import states_at


def test_paths_follow_the_law_of_the_chain():
    generator = np.array([[-3.0, 3.0, 0.0], [1.0, -1.5, 0.5], [0.0, 0.0, 0.0]])
    times, paths = np.array([0.0, 0.4, 3.0]), 20_000
    draw = jax.vmap(lambda key: states_at(key, jnp.asarray(generator), 0, jnp.asarray(times)))
    states = np.asarray(jax.jit(draw)(jax.random.split(jax.random.key(0), paths)))
    for t, seen in zip(times, states.T, strict=True):
        law = scipy.linalg.expm(generator * t)[0]
        assert (np.abs(np.bincount(seen, minlength=3) / paths - law) <= 4 * np.sqrt(law * (1 - law) / paths)).all()
