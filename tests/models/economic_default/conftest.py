import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation():
    """These programs run for milliseconds, and optimising their machine code would take most of the tests' time."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
