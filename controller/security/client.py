"""The client's side: its own certificate, and the server's key pinned on first use."""

import asyncio
from pathlib import Path
from urllib.parse import quote

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509

from controller.security.certificates import (
    ClientCertificates,
    client_folder,
    client_identity,
    der,
    read_certificate,
    thumbprint,
)
from controller.security.files import SecurityError, write_private
from controller.security.users import MAX_PASSWORD_BYTES

_POLICY = SecurityPolicyBasic256Sha256
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt


async def prepare_client(
    client: Client, user: str | None = None, password: str | None = None, folder: Path | None = None
) -> None:
    """Call before `client.connect()`. Encrypts if there is a login, or if the server takes nothing else."""
    user = user or client.server_url.username
    if user and password and len(password.encode(errors="replace")) > MAX_PASSWORD_BYTES:
        raise SecurityError(
            f"No password is longer than {MAX_PASSWORD_BYTES} bytes. Check where it came from."
        )
    endpoints = await client.connect_and_get_server_endpoints()
    if not user and any(each.SecurityMode == ua.MessageSecurityMode.None_ for each in endpoints):
        return
    offered = [e for e in endpoints if e.SecurityMode == _ENCRYPTED and e.SecurityPolicyUri == _POLICY.URI]
    try:
        server = x509.load_der_x509_certificate(offered[0].ServerCertificate or b"")
    except (IndexError, ValueError):
        raise SecurityError("The server offers no usable encryption, so no password was sent.") from None
    folder = folder or client_folder()
    identity = await asyncio.to_thread(client_identity, folder)
    place = quote(f"{client.server_url.hostname}_{client.server_url.port}", safe="")
    await asyncio.to_thread(_pin, folder / "servers" / f"{place}.der", server)
    client.application_uri = identity.uri
    client.security_policy = _POLICY(server, identity.certificate, identity.key, _ENCRYPTED)
    client.uaclient.set_security(client.security_policy)
    if user:
        client.set_user(user)
    if password is not None:
        client.set_password(password)


def trusted_client_folder(state_dir: Path) -> Path:
    """A folder for `prepare_client` whose certificate the server of `state_dir` trusts: the panel's."""
    folder = state_dir / "security" / "panel"
    ClientCertificates(state_dir).trust(client_identity(folder, "m3-panel").certificate)
    return folder


def explain_refusal(error: ua.UaStatusCodeError, folder: Path | None = None) -> str | None:
    """What to tell someone whose connection was refused; None if that had nothing to do with security."""
    if error.code == ua.StatusCodes.BadCertificateUntrusted:
        mine = thumbprint(client_identity(folder or client_folder()).certificate)
        return (
            "The server does not trust this client yet. "
            f"On the server, run `m3 cert trust {mine[:16]}` with its --state-dir."
        )
    return _REFUSALS.get(error.code)


_REFUSALS = {
    ua.StatusCodes.BadUserAccessDenied: "The user name or the password is wrong.",
    ua.StatusCodes.BadIdentityTokenRejected: "This server needs a login: give a user name and a password.",
    ua.StatusCodes.BadServerTooBusy: "Too many logins have failed. Wait a minute and try again.",
    ua.StatusCodes.BadCertificateTimeInvalid: "This client's certificate is out of date. Check both clocks.",
}


def _pin(path: Path, server: x509.Certificate) -> None:
    # The key is what is pinned: the server keeps it when it renews its certificate or adds a name.
    if not path.exists():
        write_private(path, der(server))
    elif read_certificate(path).public_key() != server.public_key():
        raise SecurityError(
            "The server's key has changed since the first connection, so no password was sent. If "
            f"`m3 cert list` on the server shows {thumbprint(server)[:16]}, delete {path} and try again."
        )
