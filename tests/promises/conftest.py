"""What each release promised, checked by running that release beside today's code."""

import pytest

from tests.support.releases import RELEASES, unpacked


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    return unpacked(request.param, tmp_path_factory.mktemp("release"))
