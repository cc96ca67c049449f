"""What the panel is started with, and the checks that keep it from listening unsafely."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from controller.security.files import SecurityError, require_private
from controller.settings.tables.server import is_loopback

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Options:
    url: str
    """The controller's."""
    host: str
    port: int
    client_dir: Path | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    state_dir: Path | None = None
    """The controller's, if that has started this panel."""

    @property
    def public(self) -> bool:
        """Other computers can reach the panel, so it shows nothing without a login."""
        return not is_loopback(self.host)

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls_certificate else 'http'}://{host}:{self.port}"

    def check(self) -> None:
        """Raise `SecurityError`, with the fix, unless it is safe to listen."""
        if self.tls_certificate is None or self.tls_key is None:
            if self.tls_certificate or self.tls_key:
                raise SecurityError("Give both --tls-certificate and --tls-key, or neither.")
            if self.public:
                raise SecurityError(
                    f"On {self.host}, passwords would cross the network in clear. "
                    "Give --tls-certificate and --tls-key, or keep the panel on 127.0.0.1."
                )
            return
        try:
            # The empty password keeps OpenSSL from prompting for one.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.tls_certificate, self.tls_key, "")
        except OSError as error:
            raise SecurityError(
                f"Cannot load the certificate {self.tls_certificate} with the key {self.tls_key} "
                f"({error.strerror}). They must be a matching pair of PEM files, without a password."
            ) from None
        require_private(self.tls_key)

    def own_names(self) -> frozenset[str]:
        """By which a browser may ask for the panel: this computer's own, and those in the certificate."""
        names = [*_LOOPBACK_NAMES, self.host]
        if self.tls_certificate:
            certificate = x509.load_pem_x509_certificates(self.tls_certificate.read_bytes())[0]
            for extension in certificate.extensions:
                if isinstance(listed := extension.value, x509.SubjectAlternativeName):
                    names += listed.get_values_for_type(x509.DNSName)
                    names += map(str, listed.get_values_for_type(x509.IPAddress))
        return frozenset(name.lower() for name in names)
