"""Refuse an unsafe set-up before anything listens."""

import ssl
from pathlib import Path

from controller.security.files import SecurityError, require_private, server_folder
from controller.security.users import UserFile
from controller.settings.tables.server import ServerSettings, is_loopback


def check_security(settings: ServerSettings, state_dir: Path, *, panel: bool = True) -> None:
    """Raise SecurityError, with the fix, unless it is safe to serve. `panel`: that will run too."""
    has_users = bool(UserFile(state_dir).read())
    hosts = {"host": settings.host} | ({"http_host": settings.http_host} if panel else {})
    for key, host in hosts.items():
        if not has_users and not is_loopback(host):
            raise SecurityError(
                f"server.{key} is {host}, but there are no users, so anyone on the network could move the "
                f"mirror. Add one with `m3 user add NAME --role engineer --state-dir {state_dir}`, "
                "or listen on 127.0.0.1."
            )
    if panel:
        _check_tls(settings)
    if (key_file := server_folder(state_dir) / "key.pem").exists():
        require_private(key_file)


def _check_tls(settings: ServerSettings) -> None:
    if not settings.tls_certificate:
        if not is_loopback(settings.http_host):
            raise SecurityError(
                f"server.http_host is {settings.http_host}, so passwords would cross the network in clear. "
                "Set server.tls_certificate and server.tls_key, or keep the panel on 127.0.0.1."
            )
        return
    require_private(Path(settings.tls_key))
    try:
        # The empty password keeps OpenSSL from prompting for one.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
            settings.tls_certificate, settings.tls_key, ""
        )
    except OSError as error:
        raise SecurityError(
            f"Cannot load the panel's certificate {settings.tls_certificate} with the key {settings.tls_key} "
            f"({error.strerror}). They must be a matching pair of PEM files, without a password."
        ) from error
