import pytest

from tests.tools.archive.databases import Database, postgres_cluster


@pytest.fixture(scope="session")
def cluster():
    with postgres_cluster() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    if request.param == "sqlite":
        return Database(str(tmp_path / "archive.sqlite"))
    return request.getfixturevalue("cluster").new_database()
