"""Long statistical studies: ``tox -e studies``. What they print is in docs/validation.md."""

import loky
import pytest


@pytest.fixture(scope="session")
def pool():
    with loky.ProcessPoolExecutor() as executor:
        yield executor
