import errno
import os
from pathlib import Path

import pytest

from controller.durable import overwrite, replacing, write_atomically
from controller.security.certificates import ClientCertificates, client_identity
from controller.security.files import SecurityError, write_private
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


@pytest.mark.parametrize("write", [write_atomically, overwrite])
def test_the_kernel_has_all_the_bytes_when_it_is_asked_to_sync_them(tmp_path, monkeypatch, write):
    (path := tmp_path / "file").write_bytes(b"the old contents")
    seen = []

    def sync(descriptor):
        if not os.path.isdir(descriptor):
            seen.append(Path(f"/proc/self/fd/{descriptor}").read_bytes())

    monkeypatch.setattr(os, "fsync", sync)
    write(path, b"new")
    assert seen == [b"new"]


def test_a_secret_is_replaced_whole_or_not_at_all_and_is_never_open_to_others(tmp_path, monkeypatch):
    path, modes = tmp_path / "key.pem", []
    write_private(path, b"first")
    with path.open("rb") as reader:
        write_private(path, b"second")
        assert reader.read() == b"first"

    def disk_full(descriptor):
        modes.append(os.fstat(descriptor).st_mode & 0o777)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(SecurityError, match="Free some space"):
        write_private(path, b"third")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"second"]
    assert modes == [0o600]
