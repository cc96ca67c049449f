"""Application certificates: one's own, and the server's lists of trusted and rejected clients."""

import hashlib
import ipaddress
import logging
import os
import re
import socket
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from controller.durable import read_at_most, remove_durably
from controller.security.files import (
    SecurityError,
    explained,
    locked,
    require_private,
    server_folder,
    write_private,
)

if TYPE_CHECKING:  # Clients need no pydantic, and `m3 status` starts sooner without it.
    from controller.settings.tables.server import ServerSettings

MAX_REJECTED = 50
MIN_KEY_BITS = 2048
_VALIDITY = timedelta(days=3650)
_RENEW_BEFORE = timedelta(days=90)
_MAX_FILE_BYTES = 100_000
_SHELVED = re.compile(r"[0-9a-f]{40}\.der")

# Not structlog, which prints to standard output in a client that has not set it up.
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Identity:
    """A certificate with its private key."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def uri(self) -> str:
        return application_uris(self.certificate)[0]


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 digest that OPC UA tools show. It only names a certificate: trust compares the whole."""
    return hashlib.sha1(der(certificate), usedforsecurity=False).hexdigest()


def application_uris(certificate: x509.Certificate) -> list[str]:
    return _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)


def is_current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def is_strong(certificate: x509.Certificate) -> bool:
    key = certificate.public_key()
    return isinstance(key, rsa.RSAPublicKey) and key.key_size >= MIN_KEY_BITS


def read_certificate(path: Path, fix: str = "Delete it, and it is made or fetched anew.") -> x509.Certificate:
    """Read a DER or PEM file. `fix` is what to tell the user if it is neither."""
    with explained(path):
        data = read_at_most(path, _MAX_FILE_BYTES)
    try:
        if data.startswith((b"\xff\xfe", b"\xfe\xff")):
            data = data.decode("utf-16").encode()
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificate(data)
        return x509.load_der_x509_certificate(data)
    except ValueError:
        raise SecurityError(
            f"{path} is cut short, or is not a certificate in DER or PEM form. {fix}"
        ) from None


def own_identity(folder: Path, application: str, names: Sequence[str] = ()) -> Identity:
    """The certificate kept in `folder`; made, or renewed with the same key, if it is old or lacks a name."""
    path = folder / "certificate.der"
    with locked(folder):
        key = _own_key(folder / "key.pem")
        uri = f"urn:{_host_name()}:{application}"
        lack = None
        if path.exists():
            kept = read_certificate(
                path, "Restore it, or delete it to get a self-signed one for the same key."
            )
            lack = _lack(Identity(kept, key), names)
            if lack is None:
                return Identity(kept, key)
            if kept.issuer != kept.subject:
                raise SecurityError(f"{path} {lack}. Replace it, or delete it to get a self-signed one.")
            uri = next(iter(application_uris(kept)), uri)
        certificate = self_signed(key, application, uri, [*names, _host_name()])
        write_private(path, der(certificate))
    if lack:
        _log.warning(
            "The certificate %s was renewed, because the old one %s. Peers must trust the new one, %s.",
            path,
            lack,
            thumbprint(certificate),
        )
    return Identity(certificate, key)


def server_identity(settings: "ServerSettings", state_dir: Path) -> Identity:
    names = [*client_facing_names(settings), "localhost", "127.0.0.1", "::1"]
    return own_identity(server_folder(state_dir), "m3-deviator", names)


def client_folder() -> Path:
    """Where this account's clients keep their certificate and the servers that they know."""
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return Path(os.environ.get("M3_CLIENT_DIR") or config / "m3-deviator" / "client")


def client_identity(folder: Path, application: str = "m3-client") -> Identity:
    return own_identity(folder, application)


def client_facing_names(settings: "ServerSettings") -> list[str]:
    """The configured names, then the listening address unless that is the wildcard."""
    return [name for name in (*settings.names, settings.host) if name not in ("0.0.0.0", "::")]


def self_signed(
    key: rsa.RSAPrivateKey, application: str, uri: str, names: Iterable[str], validity: timedelta = _VALIDITY
) -> x509.Certificate:
    """A certificate with the fields that OPC UA Part 6 requires of an application instance."""
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"{application}@{_host_name()}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "m3-deviator"),
        ]
    )
    alternatives = [x509.UniformResourceIdentifier(uri), *dict.fromkeys(map(_general_name, names))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    start = datetime.now(UTC) - timedelta(days=1)  # the peer's clock may be behind
    return (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + validity)
        .add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(purposes, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )


class Shelf:
    """A folder of certificates, each in a file named by its thumbprint."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __contains__(self, certificate: x509.Certificate) -> bool:
        try:
            return read_at_most(self._path(certificate), _MAX_FILE_BYTES) == der(certificate)
        except OSError:
            return False

    def find(self, prefix: str = "") -> list[x509.Certificate]:
        """Those whose thumbprint starts with `prefix`, oldest file first."""
        found = []
        for path in self._files():
            if path.stem.startswith(prefix):
                try:
                    found.append(read_certificate(path, "Delete it, and trust that client again."))
                except SecurityError as error:  # It must not hide the others, or its own repair.
                    _log.warning("%s", error)
        return found

    def add(self, certificate: x509.Certificate) -> None:
        if certificate not in self:
            write_private(self._path(certificate), der(certificate))

    def discard(self, certificate: x509.Certificate) -> None:
        with explained(self.folder):
            remove_durably(self._path(certificate))

    def keep_newest(self, count: int) -> None:
        with explained(self.folder):
            for path in self._files()[:-count]:
                path.unlink(missing_ok=True)

    def _path(self, certificate: x509.Certificate) -> Path:
        return self.folder / f"{thumbprint(certificate)}.der"

    def _files(self) -> list[Path]:
        with explained(self.folder):
            try:
                paths = [path for path in self.folder.iterdir() if _SHELVED.fullmatch(path.name)]
            except FileNotFoundError:
                return []
            return sorted(paths, key=lambda path: path.stat().st_mtime_ns)


class ClientCertificates:
    """The clients that the server trusts, and the latest that it turned away."""

    def __init__(self, state_dir: Path) -> None:
        self.trusted = Shelf(state_dir / "security" / "trusted")
        self.rejected = Shelf(state_dir / "security" / "rejected")

    def trust(self, certificate: x509.Certificate) -> None:
        if not is_strong(certificate):
            raise SecurityError(f"That certificate needs an RSA key of {MIN_KEY_BITS} bits or more.")
        if certificate.not_valid_after_utc < datetime.now(UTC):
            raise SecurityError("That certificate has expired. Make a new one in the client.")
        self.trusted.add(certificate)
        self.rejected.discard(certificate)

    def reject(self, certificate: x509.Certificate) -> None:
        self.rejected.add(certificate)
        self.rejected.keep_newest(MAX_REJECTED)


def _own_key(path: Path) -> rsa.RSAPrivateKey:
    if not path.exists():
        new = rsa.generate_private_key(public_exponent=65537, key_size=MIN_KEY_BITS)
        form = serialization.PrivateFormat.PKCS8
        write_private(path, new.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption()))
        return new
    require_private(path)
    try:
        with explained(path):
            # The key is our own, and validating it costs more than the rest of a connection.
            key = serialization.load_pem_private_key(
                read_at_most(path, _MAX_FILE_BYTES), None, unsafe_skip_rsa_key_validation=True
            )
        if isinstance(key, rsa.RSAPrivateKey):
            return key
    except (ValueError, TypeError):
        pass
    raise SecurityError(
        f"{path} is not an RSA key in PEM form without a password. Delete it to get a new one."
    )


def _lack(identity: Identity, names: Sequence[str]) -> str | None:
    """Why the certificate will not do, if so."""
    certificate = identity.certificate
    if certificate.public_key() != identity.key.public_key():
        return "does not belong to key.pem"
    margin = _RENEW_BEFORE if certificate.issuer == certificate.subject else timedelta(0)
    if certificate.not_valid_after_utc < datetime.now(UTC) + margin:
        return f"is valid only until {certificate.not_valid_after_utc:%Y-%m-%d}"
    if not application_uris(certificate):
        return "has no application URI"
    missing = [name for name in names if _general_name(name) not in _alternative_names(certificate)]
    return f"does not name {', '.join(missing)}" if missing else None


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return x509.SubjectAlternativeName([])


def _general_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def _host_name() -> str:
    return re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname()) or "localhost"
