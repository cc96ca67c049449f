"""`m3 cert`: which clients may connect. These commands change files in the state folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, Json, StateDir, fail, print_json, say
from controller.cli.help import Commands
from controller.cli.local.users import security_errors

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

    from controller.security.certificates import ClientCertificates

app = Commands("Manage client certificates. A running server follows at once.")

_MIN_DIGITS = 8


@app.command("list")
def list_certificates(state_dir: StateDir = DEFAULT_STATE_DIR, json: Json = False) -> None:
    """Show the server's certificate, the trusted clients, and those lately rejected."""
    from controller.security.certificates import ClientCertificates, read_certificate
    from controller.security.files import server_folder

    clients, own = ClientCertificates(state_dir), server_folder(state_dir) / "certificate.der"
    with security_errors():
        groups = {
            "server": [read_certificate(own)] if os.path.exists(own) else [],
            "trusted": clients.trusted.find(),
            "rejected": clients.rejected.find(),
        }
    rows = [{"status": status, **_describe(each)} for status, group in groups.items() for each in group]
    if json:
        print_json(rows)
    elif rows:
        for row in rows:
            say("{status:<9} {thumbprint}  until {expires}  {subject}".format_map(row))
    else:
        say(f"No certificates in {state_dir}. The server makes its own when it first starts.")


@app.command()
def trust(
    which: Annotated[
        str | None,
        typer.Argument(metavar="THUMBPRINT|FILE", help="A rejected certificate, or a DER or PEM file."),
    ] = None,
    mine: Annotated[bool, typer.Option("--mine", help="The certificate of this account's own `m3`.")] = False,
    client_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With --mine: the client's folder, if not the default.")
    ] = None,
    state_dir: StateDir = DEFAULT_STATE_DIR,
) -> None:
    """Let a client connect. It still needs a login to do more than look."""
    from controller.security import certificates

    if mine == (which is not None):
        fail("Give a thumbprint from `m3 cert list`, a certificate file, or --mine.", Exit.USAGE)
    clients = certificates.ClientCertificates(state_dir)
    with security_errors():
        if which is None:
            certificate = certificates.client_identity(client_dir or certificates.client_folder()).certificate
        elif os.path.exists(which):
            certificate = certificates.read_certificate(Path(which), "Export it from the client again.")
        else:
            certificate = _look_up(clients, which)
        clients.trust(certificate)
    say("Trusted {thumbprint}  {subject}".format_map(_describe(certificate)))


@app.command()
def remove(
    thumbprint: Annotated[str, typer.Argument(metavar="THUMBPRINT", help="As `m3 cert list` shows it.")],
    state_dir: StateDir = DEFAULT_STATE_DIR,
) -> None:
    """Forget a client's certificate, and end its sessions."""
    from controller.security.certificates import ClientCertificates

    clients = ClientCertificates(state_dir)
    with security_errors():
        certificate = _look_up(clients, thumbprint)
        clients.trusted.discard(certificate)
        clients.rejected.discard(certificate)
    say("Removed {thumbprint}  {subject}".format_map(_describe(certificate)))


def _look_up(clients: "ClientCertificates", prefix: str) -> "Certificate":
    digits = prefix.replace(":", "").replace(" ", "").lower()
    if len(digits) < _MIN_DIGITS:
        fail(f"Give at least {_MIN_DIGITS} digits of a thumbprint; `m3 cert list` shows them.", Exit.USAGE)
    found = {*clients.trusted.find(digits), *clients.rejected.find(digits)}
    if not found:
        fail(f"No client certificate matches {prefix}. `m3 cert list` shows the thumbprints.", Exit.USAGE)
    if len(found) > 1:
        fail(f"Several certificates match {prefix}. Give the whole thumbprint.", Exit.USAGE)
    return found.pop()


def _describe(certificate: "Certificate") -> dict[str, str]:
    from controller.security.certificates import thumbprint

    try:
        # A stranger chose this text, and a line break in it could pass for another row.
        subject = " ".join(certificate.subject.rfc4514_string().split())[:200]
    except ValueError:
        subject = "(unreadable name)"
    return {
        "thumbprint": thumbprint(certificate),
        "expires": certificate.not_valid_after_utc.date().isoformat(),
        "subject": subject,
    }
