import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["command_line"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside reference data, which is not part of the repository."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LOFCLI_REFERENCE_DATA", beside_checkout))
    if not folder.is_dir():
        pytest.skip("no reference data; LOFCLI_REFERENCE_DATA names its folder")
    return folder
