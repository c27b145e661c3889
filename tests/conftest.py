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


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile as for users, which takes several times longer")


def pytest_configure(config):
    """Most tests run a program once, on a few rows, so compiling it well would be most of their time."""
    if not config.getoption("--optimised") and not hasattr(config, "workerinput"):
        flags = ["--xla_backend_optimization_level=0", "--xla_llvm_disable_expensive_passes=true"]
        if jax.__version_info__ < (0, 11):
            flags.append("--xla_cpu_use_fusion_emitters=false")
        os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")])


@pytest.fixture(scope="session", autouse=True)
def private_program_cache(tmp_path_factory):
    os.environ["JAXCREDIT_CACHE"] = str(tmp_path_factory.mktemp("programs"))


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
