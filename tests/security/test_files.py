"""The users file, certificates, the throttle and the check before the start. None needs a server."""

import ipaddress
import stat
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pydantic
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from controller.security import certificates
from controller.security.check import check_security
from controller.security.files import SecurityError
from controller.security.gate import FREE_FAILURES, MAX_BLOCK_S, Throttle
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.settings.tables.server import ServerSettings

PASSWORD = "correct horse"


@pytest.fixture
def users(tmp_path):
    file = UserFile(tmp_path)
    file.put("ada", Role.ENGINEER, PASSWORD)
    return file


def test_secrets_are_hashed_and_private(tmp_path, users):
    certificates.server_identity(ServerSettings(), tmp_path)
    assert "$argon2id$" in users.path.read_text()
    assert PASSWORD not in users.path.read_text()
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o700), (False, 0o600)}


def test_secrets_that_others_can_read_are_refused(tmp_path, users):
    certificates.server_identity(ServerSettings(), tmp_path)
    for path in (users.path, certificates.server_folder(tmp_path) / "key.pem"):
        path.chmod(0o644)
        with pytest.raises(SecurityError, match=f"chmod 600 {path}"):
            check_security(ServerSettings(), tmp_path)
        path.chmod(0o600)


@pytest.mark.parametrize(
    "text",
    ["", "[]", "{", '{"version": 1}', '{"version": 1, "users": {"a": {"role": "viewer", "hash": "x"}}}'],
)
def test_a_damaged_users_file_never_means_no_users(tmp_path, users, text):
    users.path.write_text(text)
    with pytest.raises(SecurityError, match="damaged"):
        check_security(ServerSettings(), tmp_path)
    with pytest.raises(SecurityError, match="damaged"):
        users.put("bob", Role.VIEWER, PASSWORD)
    assert users.path.read_text() == text


def test_a_newer_users_file_is_refused(users):
    users.path.write_text('{"version": 2}')
    with pytest.raises(SecurityError, match="newer"):
        users.read()


def test_users_added_at_the_same_time_are_all_kept(users):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: users.put(name, Role.VIEWER, PASSWORD), "bcde"))
    assert sorted(users.read()) == ["ada", *"bcde"]


def test_blocks_double_up_to_a_minute_and_a_success_clears_them():
    now_s, key = 0.0, ("127.0.0.1", "ada")
    throttle, blocked_s = Throttle(lambda: now_s), []
    for _ in range(FREE_FAILURES + 7):
        throttle.note(key, succeeded=False)
        start_s = now_s
        while throttle.blocks(key):
            assert not throttle.blocks(("127.0.0.2", "ada"))
            now_s += 1.0
        blocked_s.append(now_s - start_s)
    assert blocked_s == [0] * (FREE_FAILURES - 1) + [1, 2, 4, 8, 16, 32, MAX_BLOCK_S, MAX_BLOCK_S]
    throttle.note(key, succeeded=True)
    throttle.note(key, succeeded=False)
    assert not throttle.blocks(key)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "::1", "localhost"])
def test_loopback_needs_no_users(tmp_path, host):
    assert check_security(ServerSettings(host=host, http_host=host), tmp_path) is None


@pytest.mark.parametrize("key", ["host", "http_host"])
@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.7", "m3.example"])
def test_anything_else_needs_users(tmp_path, key, host):
    with pytest.raises(SecurityError, match=f"server.{key} is {host}.*m3 user add"):
        check_security(ServerSettings(**{key: host}), tmp_path)


def test_a_panel_on_the_network_needs_a_working_tls_pair(tmp_path, users):
    check_security(ServerSettings(http_host="0.0.0.0"), tmp_path, panel=False)
    with pytest.raises(SecurityError, match="in clear"):
        check_security(ServerSettings(http_host="0.0.0.0"), tmp_path)
    pem, key = tmp_path / "panel.pem", tmp_path / "tls" / "key.pem"
    settings = ServerSettings(http_host="0.0.0.0", tls_certificate=str(pem), tls_key=str(key))
    with pytest.raises(SecurityError, match="No such file"):
        check_security(settings, tmp_path)
    certificate = certificates.own_identity(key.parent, "panel").certificate
    pem.write_text("not a certificate")
    with pytest.raises(SecurityError, match="matching pair"):
        check_security(settings, tmp_path)
    pem.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    check_security(settings, tmp_path)


@pytest.mark.parametrize(
    "bad",
    [{"host": ""}, {"host": "opc.tcp://m3"}, {"names": ["m3:4840"]}, {"port": 0}, {"tls_key": "key.pem"}],
)
def test_senseless_settings_are_refused(bad):
    with pytest.raises(pydantic.ValidationError):
        ServerSettings(**bad)


def test_the_servers_certificate_has_every_name_and_is_no_authority(tmp_path):
    identity = certificates.server_identity(ServerSettings(host="192.0.2.7", names=["m3.example"]), tmp_path)
    extension = identity.certificate.extensions.get_extension_for_class
    names = extension(x509.SubjectAlternativeName).value
    assert {"m3.example", "localhost"} <= set(names.get_values_for_type(x509.DNSName))
    addresses = set(map(ipaddress.ip_address, ["192.0.2.7", "127.0.0.1", "::1"]))
    assert set(names.get_values_for_type(x509.IPAddress)) == addresses
    assert identity.uri.endswith(":m3-deviator")
    assert not extension(x509.BasicConstraints).value.ca


def test_a_certificate_is_kept_until_it_lacks_a_name_or_grows_old(tmp_path, monkeypatch):
    first = certificates.server_identity(ServerSettings(), tmp_path)
    monkeypatch.setattr("socket.gethostname", lambda: "renamed")
    assert certificates.server_identity(ServerSettings(), tmp_path).certificate == first.certificate
    named = certificates.server_identity(ServerSettings(names=["m3.example"]), tmp_path)
    assert named.certificate != first.certificate
    assert (named.uri, named.certificate.public_key()) == (first.uri, first.certificate.public_key())
    old = certificates.self_signed(first.key, "m3", first.uri, [], timedelta(days=30))
    (certificates.server_folder(tmp_path) / "certificate.der").write_bytes(certificates.der(old))
    renewed = certificates.own_identity(certificates.server_folder(tmp_path), "m3")
    assert renewed.certificate.not_valid_after_utc > old.not_valid_after_utc + timedelta(days=365)


def test_a_certificate_from_an_authority_is_never_overwritten(tmp_path):
    own = certificates.own_identity(tmp_path, "m3")
    base, issuer = own.certificate, x509.Name.from_rfc4514_string("CN=Observatory")
    span = base.not_valid_before_utc, base.not_valid_after_utc
    builder = x509.CertificateBuilder(
        issuer, base.subject, base.public_key(), 1, *span, list(base.extensions)
    )
    issued = certificates.der(builder.sign(own.key, hashes.SHA256()))
    (tmp_path / "certificate.der").write_bytes(issued)
    assert certificates.own_identity(tmp_path, "m3").certificate.issuer == issuer
    with pytest.raises(SecurityError, match=r"does not name m3\.example"):
        certificates.own_identity(tmp_path, "m3", ["m3.example"])
    assert (tmp_path / "certificate.der").read_bytes() == issued


def test_the_rejected_folder_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "MAX_REJECTED", 3)
    key, store = (
        certificates.client_identity(tmp_path / "client").key,
        certificates.ClientCertificates(tmp_path),
    )
    for number in range(5):
        store.reject(certificates.self_signed(key, "client", f"urn:{number}", []))
    assert len(store.rejected.find()) == 3


def test_a_renewal_is_logged_with_its_cause_and_the_new_thumbprint(tmp_path, caplog):
    certificates.own_identity(tmp_path, "m3")
    certificates.own_identity(tmp_path, "m3")
    assert not caplog.text
    renewed = certificates.own_identity(tmp_path, "m3", ["m3.example"]).certificate
    assert "does not name m3.example" in caplog.text
    assert certificates.thumbprint(renewed) in caplog.text


def test_a_certificate_that_is_cut_short_names_a_fix_that_works(tmp_path, caplog):
    own, path = certificates.own_identity(tmp_path, "m3"), tmp_path / "certificate.der"
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(SecurityError, match=r"certificate\.der is cut short.*delete it"):
        certificates.own_identity(tmp_path, "m3")
    path.unlink()
    other = certificates.own_identity(tmp_path, "m3").certificate
    assert other.public_key() == own.certificate.public_key()

    clients = certificates.ClientCertificates(tmp_path)
    clients.trust(own.certificate)
    clients.trust(other)
    (clients.trusted.folder / f"{certificates.thumbprint(other)}.der").write_bytes(b"0")
    assert clients.trusted.find() == [own.certificate]
    assert "trust that client again" in caplog.text
    clients.trust(other)
    assert other in clients.trusted
