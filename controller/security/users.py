"""The users file: names, roles and argon2 hashes."""

import json
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import argon2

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

    def read(self) -> dict[str, User]:
        """The users by name; none if there is no file. A damaged file is an error, never 'no users'."""
        with explained(self.path):
            try:
                with self.path.open("rb") as file:
                    data = file.read(_MAX_FILE_BYTES)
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

    def remove(self, name: str) -> None:
        with locked(self.path.parent):
            users = self.read()
            if users.pop(normalized(name), None) is None:
                raise SecurityError(f"There is no user {name!r}. `m3 user list` shows the names.")
            self._write(users)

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
        write_private(self.path, text.encode() + b"\n")
