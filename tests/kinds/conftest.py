import pytest

from app.kinds import registry


@pytest.fixture
def register():
    """`register(kind)` holds until the test ends."""
    earlier = [(kinds, dict(kinds)) for kinds in (registry.KINDS, registry.DEVICE_KINDS)]
    yield registry.register
    for kinds, was in earlier:
        kinds.clear()
        kinds.update(was)
