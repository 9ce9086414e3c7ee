import pytest

from tests.release.stored import KINDS, RELEASES, recorded


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of a recorded release."""
    return request.param


@pytest.fixture(params=KINDS)
def kind(request, release):
    if request.param not in recorded(release, "hours")["runs"]:
        pytest.skip("this kind came after the release")
    return request.param
