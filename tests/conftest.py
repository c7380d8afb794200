import pytest
from sklearn import config_context


@pytest.fixture(autouse=True)
def default_configuration():
    """Importing skada turns metadata routing on for the whole process."""
    with config_context(enable_metadata_routing=False):
        yield
