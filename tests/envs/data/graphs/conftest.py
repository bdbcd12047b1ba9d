import pytest


@pytest.fixture(scope="session")
def read(load):
    return lambda content, name="graph.dat", **options: load(content, "graph", name, **options)
