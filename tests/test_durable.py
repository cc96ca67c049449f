import os

import pytest

from controller.durable import replacing
from controller.security.certificates import ClientCertificates, client_identity
from controller.security.roles import Role
from controller.security.users import UserFile


@pytest.fixture
def synced(monkeypatch):
    paths = []
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: paths.append(os.readlink(f"/proc/self/fd/{descriptor}"))
    )
    return paths


def test_users_and_keys_are_synced_with_their_folders_and_so_is_a_trust_taken_back(tmp_path, synced):
    UserFile(tmp_path).put("ada", Role.ENGINEER, "a long password")
    assert (synced[0], synced[2]) == (str(tmp_path), str(tmp_path / "security"))
    certificate = client_identity(tmp_path / "client").certificate
    assert synced.count(str(tmp_path / "client")) == 2
    clients = ClientCertificates(tmp_path)
    clients.trust(certificate)
    synced.clear()
    clients.trusted.discard(certificate)
    assert synced == [str(clients.trusted.folder)]


def test_two_writers_of_a_shared_file_do_not_mix_and_a_failure_leaves_nothing(tmp_path):
    path = tmp_path / "file"
    with replacing(path, shared=True) as first, replacing(path, shared=True) as second:
        first.write(b"1")
        second.write(b"22")
    with pytest.raises(KeyboardInterrupt), replacing(path):
        raise KeyboardInterrupt
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"1"]
