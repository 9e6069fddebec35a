import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public measurements, which are not part of the project."""
    folder = os.environ.get("SPARSEID_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SPARSEID_DATA to the folder of real recordings")
    return Path(folder)
