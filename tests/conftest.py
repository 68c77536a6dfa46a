import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("rtbss", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("rtbss")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real recordings. Without it a test skips, except in CI, where it must run."""
    folder = Path(os.environ.get("RTBSS_CORPUS", Path(__file__).parents[2] / "shared" / "corpus"))
    if not folder.is_dir():
        if os.environ.get("RTBSS_REQUIRE_ALL"):
            pytest.fail(f"no corpus at {folder}")
        pytest.skip("needs the corpus of real recordings; set RTBSS_CORPUS")
    return folder
