import os
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def scans():
    """The folder of real scans."""
    folder = os.environ.get("CFPIMAGING_DATA")
    if not folder:
        pytest.skip("needs real scans: set CFPIMAGING_DATA to their folder")
    return Path(folder)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
