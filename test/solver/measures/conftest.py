import pytest

from measync_ros import Settings, Synchronizer


@pytest.fixture
def solve():
    """Solve edges thoroughly, by default with Sinkhorn-Sync on rotations."""

    def solved(edges, every=None, **settings):
        sync = Synchronizer(Settings(**{"objective": "sinkhorn", "group": "so3", **settings}))
        for count, edge in enumerate(edges, 1):
            sync.add(edge)
            if every and count % every == 0:
                sync.update()
        sync.update(thorough=True)
        return sync

    return solved
