"""The users file: names, roles and argon2 hashes."""

import json
import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import argon2
import structlog

from controller.durable import make_empty, read_at_most, remove_durably
from controller.security.files import (
    SecurityError,
    explained,
    locked,
    require_private,
    write_private,
)
from controller.security.roles import ANONYMOUS, Role

VERSION = 1
MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_BYTES = 128  # with the nonce, it must fit the one RSA block that many clients send
_MAX_FILE_BYTES = 1_000_000
_NAME = re.compile(r"\w[\w.@-]{0,63}")

# One lane, so that a login never takes the scan's core as well.
_HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)

log = structlog.get_logger()


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    password_hash: str = field(repr=False)


def normalized(text: str) -> str:
    """Keyboards differ in how they encode an accent."""
    return unicodedata.normalize("NFC", text)


def password_matches(user: User | None, password: str) -> bool:
    """Slow on purpose, and as slow for an unknown user, so that timing gives no name away."""
    if user is None:
        _HASHER.hash(password)
        return False
    try:
        return _HASHER.verify(user.password_hash, normalized(password))
    except argon2.exceptions.VerificationError:
        return False


def checked_name(name: str) -> str:
    name = normalized(name)
    if not _NAME.fullmatch(name) or name.lower() == ANONYMOUS:
        raise SecurityError(
            f"{name!r} cannot be a user's name. Use up to 64 letters, digits and . _ @ -, "
            f"and not {ANONYMOUS!r}."
        )
    return name


class UserFile:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / "security" / "users.json"
        # Outside `security`, so that it outlasts the loss of that whole folder.
        self._had_users = state_dir / "logins-required"

    def begin_run(self) -> bool:
        """For `m3 serve`, whose start alone may do away with logins. Says whether there are any."""
        if self.read():
            self._note_users()
            return True
        if os.path.lexists(self._had_users):
            log.warning("the users are gone, so there are no logins any more", file=str(self.path))
            with explained(self._had_users):
                remove_durably(self._had_users)
        return False

    def logins_required(self, users: dict[str, User]) -> bool:
        """For the server, whenever it has read `users`: whether this run of `m3 serve` has ever had any."""
        if users:
            self._note_users()
            return True
        if required := os.path.lexists(self._had_users):
            log.error(
                "no user is left, so nobody may operate",
                file=str(self.path),
                remedy="Restore the file, run `m3 user add`, or restart `m3 serve` to do without logins.",
            )
        return required

    def read(self) -> dict[str, User]:
        """The users by name; none if there is no file. A damaged file is an error, never 'no users'."""
        with explained(self.path):
            try:
                data = read_at_most(self.path, _MAX_FILE_BYTES)
            except FileNotFoundError:
                return {}
        require_private(self.path)
        try:
            return self._parse(data)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise SecurityError(
                f"{self.path} is damaged. Restore it, or delete it and run `m3 user add` for each user."
            ) from None

    def put(self, name: str, role: Role, password: str) -> None:
        """Add a user, or replace the one of that name."""
        name = checked_name(name)
        if len(password) < MIN_PASSWORD_LENGTH or len(password.encode()) > MAX_PASSWORD_BYTES:
            raise SecurityError(
                f"A password needs {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_BYTES} characters; "
                "one outside ASCII takes two to four of the places."
            )
        user = User(name, role, _HASHER.hash(normalized(password)))
        with locked(self.path.parent):
            self._write(self.read() | {name: user})
        self._note_users()

    def remove(self, name: str) -> None:
        with locked(self.path.parent):
            users = self.read()
            if users.pop(normalized(name), None) is None:
                raise SecurityError(f"There is no user {name!r}. `m3 user list` shows the names.")
            self._write(users)

    def _note_users(self) -> None:
        try:
            if not os.path.lexists(self._had_users):
                make_empty(self._had_users)
        except OSError as error:
            log.warning("cannot write", problem=f"{self._had_users}: {error.strerror}")

    def _parse(self, data: bytes) -> dict[str, User]:
        stored = json.loads(data)
        if stored["version"] > VERSION:
            raise SecurityError(f"{self.path} was written by a newer m3-deviator. Upgrade this one.")
        users = {}
        for name, entry in stored["users"].items():
            argon2.extract_parameters(entry["hash"])
            users[name] = User(name, Role[entry["role"].upper()], entry["hash"])
        return users

    def _write(self, users: dict[str, User]) -> None:
        entries = {
            name: {"role": user.role.label, "hash": user.password_hash} for name, user in users.items()
        }
        text = json.dumps({"version": VERSION, "users": entries}, indent=2, sort_keys=True)
        if len(text) >= _MAX_FILE_BYTES:
            raise SecurityError(f"{self.path} would be over its limit of 1 MB. Remove some users first.")
        write_private(self.path, text.encode() + b"\n")
