from functools import partial

import pytest

from tests.cli import running


@pytest.fixture
def m3(ready):
    return partial(running.m3, M3_URL=ready.url)


@pytest.fixture
def m3_json(ready):
    return partial(running.m3_json, M3_URL=ready.url)
