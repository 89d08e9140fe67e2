import functools

import pytest

from tests.export.helpers import Builder, Library


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Export a profile, compile it and load it."""
    builder = Builder(tmp_path_factory, ["-O1", "-fPIC"])
    return functools.cache(functools.partial(Library, builder))
