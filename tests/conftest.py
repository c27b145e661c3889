import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference():
    """The folder of reference values, which were computed apart from the package."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def market_data():
    """The folder of vendor data, which may not be redistributed."""
    folder = Path(os.environ.get("JAXCREDIT_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("vendor data is not distributed with the project; set JAXCREDIT_DATA to its folder")
    return folder
