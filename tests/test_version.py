from importlib import metadata

import repgym


def test_the_version_is_that_of_the_installed_package():
    assert repgym.__version__ == metadata.version("repgym")
