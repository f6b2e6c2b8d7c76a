import pytest

from tests.monitor.cluster.servers import nats_servers


@pytest.fixture
def nats(tmp_path):
    """One plain server."""
    with nats_servers(tmp_path) as (node,):
        yield node
