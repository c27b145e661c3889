import jax
import pytest


@pytest.fixture
def quick_compilation():
    """These tests run many programs once each, on a few rows."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
