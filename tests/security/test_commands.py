"""`m3 user` and `m3 cert`."""

import json

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from typer.testing import CliRunner

from controller.cli.local import certs, users
from controller.security import certificates
from controller.security.users import UserFile, password_matches
from controller.settings.tables.server import ServerSettings

PASSWORD = "corr\u00e9ct horse"


@pytest.fixture
def m3(tmp_path):
    def run(group, *words, stdin=None, status=0):
        app = {"user": users.app, "cert": certs.app}[group]
        env = {"M3_STATE_DIR": str(tmp_path), "M3_CLIENT_DIR": str(tmp_path / "client")}
        result = CliRunner().invoke(app, list(map(str, words)), input=stdin, env=env, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in words else result.output

    return run


def test_users_are_added_listed_replaced_and_removed(m3):
    assert "m3 cert trust --mine" in m3("user", "add", "ada", "--role", "Operator", stdin=PASSWORD)
    assert "--replace" in m3("user", "add", "ada", "--role", "viewer", stdin=PASSWORD, status=2)
    assert m3("user", "list", "--json") == [{"name": "ada", "role": "operator"}]
    m3("user", "add", "ada", "--role", "engineer", "--replace", stdin=PASSWORD)
    assert m3("user", "list").split() == ["engineer", "ada"]
    assert "no user 'bob'" in m3("user", "remove", "bob", status=2)
    assert "No user is left" in m3("user", "remove", "ada")
    assert m3("user", "list", "--json") == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_piped_password_is_its_first_line_however_it_was_saved(m3, tmp_path, encoding):
    output = m3("user", "add", "ada", "--role", "viewer", stdin=f"{PASSWORD}\r\nmore\r\n".encode(encoding))
    assert password_matches(UserFile(tmp_path).read()["ada"], PASSWORD)
    assert "horse" not in output


@pytest.mark.parametrize(
    ("words", "stdin", "message"),
    [
        (["ada"], "", "8 to 128 characters"),
        (["ada"], "x" * 129, "8 to 128 characters"),
        (["ada"], b"\xe9\xe9\xe9 horses", "not UTF-8"),
        (["Anonymous"], PASSWORD, "cannot be a user's name"),
        (["a\nb"], PASSWORD, "cannot be a user's name"),
        (["ada", "--password", "in-the-process-list"], PASSWORD, "No such option"),
    ],
)
def test_a_bad_name_or_password_adds_nobody(m3, tmp_path, words, stdin, message):
    assert message in m3("user", "add", *words, "--role", "viewer", stdin=stdin, status=2)
    assert UserFile(tmp_path).read() == {}


def test_a_rejected_client_is_trusted_and_removed_by_its_thumbprint(m3, tmp_path):
    certificates.server_identity(ServerSettings(), tmp_path)
    stranger = certificates.client_identity(tmp_path / "stranger").certificate
    certificates.ClientCertificates(tmp_path).reject(stranger)
    digits = certificates.thumbprint(stranger)

    def statuses():
        return [row["status"] for row in m3("cert", "list", "--json")]

    assert f"rejected  {digits}" in m3("cert", "list")
    assert "at least 8 digits" in m3("cert", "trust", digits[:2], status=2)
    m3("cert", "trust", digits[:8].upper())
    assert statuses() == ["server", "trusted"]
    m3("cert", "remove", digits)
    assert statuses() == ["server"]
    assert "No client certificate matches" in m3("cert", "remove", digits, status=2)


def test_one_command_trusts_this_accounts_own_client(m3, tmp_path):
    m3("cert", "trust", "--mine")
    mine = certificates.client_identity(tmp_path / "client").certificate
    assert certificates.ClientCertificates(tmp_path).trusted.find() == [mine]


def test_a_certificate_file_is_trusted_in_any_usual_form(m3, tmp_path):
    certificate = certificates.client_identity(tmp_path / "scada").certificate
    pem, path = certificate.public_bytes(Encoding.PEM).decode().replace("\n", "\r\n"), tmp_path / "scada.crt"
    for data in (certificates.der(certificate), pem.encode("utf-8-sig"), pem.encode("utf-16")):
        path.write_bytes(data)
        assert certificates.thumbprint(certificate) in m3("cert", "trust", path)
    assert "not a certificate" in m3("cert", "trust", tmp_path / "scada" / "key.pem", status=2)
    assert "Is a directory" in m3("cert", "trust", tmp_path, status=2)
    assert "or --mine" in m3("cert", "trust", status=2)
