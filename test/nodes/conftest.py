import pytest


@pytest.fixture
def graph(tmp_path):
    from support.ros import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()
