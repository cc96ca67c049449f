"""Who gets in: the running server's view of users and certificates, and the throttle on failed logins."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import structlog
from cryptography import x509

from controller.security.certificates import ClientCertificates, thumbprint
from controller.security.files import SecurityError
from controller.security.roles import Role
from controller.security.users import User, UserFile, normalized, password_matches
from controller.settings.tables.server import ServerSettings, is_loopback

log = structlog.get_logger()

FREE_FAILURES = 5
MAX_BLOCK_S = 60.0
MAX_WAITING_LOGINS = 32  # from one address
_FORGET_AFTER_S = 900.0
_MAX_REMEMBERED = 10_000


class Throttled(Exception):
    """The password was not looked at."""


class Throttle:
    """After a few failures in a row, each further one blocks for twice as long as the last."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}

    def blocks(self, key: tuple[str, str]) -> bool:
        count, age_s = self._record(key)
        return count >= FREE_FAILURES and age_s < min(2.0 ** min(count - FREE_FAILURES, 16), MAX_BLOCK_S)

    def note(self, key: tuple[str, str], succeeded: bool) -> None:
        count, _ = self._record(key)
        self._failures.pop(key, None)
        if not succeeded:
            self._failures[key] = (count + 1, self._clock())
        if len(self._failures) > _MAX_REMEMBERED:
            del self._failures[next(iter(self._failures))]

    def _record(self, key: tuple[str, str]) -> tuple[int, float]:
        count, last_s = self._failures.get(key, (0, 0.0))
        age_s = self._clock() - last_s
        return (count if age_s < _FORGET_AFTER_S else 0), age_s


class Gate:
    """Follows the users file and the trusted folder, so that changes need no restart."""

    def __init__(self, settings: ServerSettings, state_dir: Path) -> None:
        self._settings = settings
        self._file = UserFile(state_dir)
        self._certificates = ClientCertificates(state_dir)
        self._stamp = self._file_stamp()
        self._users = self._file.read()
        self._open = not self._file.logins_required(self._users) and is_loopback(settings.host)
        self.throttle = Throttle()
        self._waiting: Counter[str] = Counter()
        # One thread: attempts are judged in turn, and hashing takes at most one core.
        self._hashing = ThreadPoolExecutor(1, "login")

    @property
    def is_open(self) -> bool:
        """Whether a local client may do everything. The first user ends that until the next start."""
        self._follow_file()
        return self._open

    def role_of(self, user: User | None) -> Role | None:
        """The present role of one who logged in as `user` (None: anonymous); None if shut out since."""
        if user is None:
            if self.is_open:
                return Role.ENGINEER
            return Role.VIEWER if self._settings.anonymous == "viewer" else None
        self._follow_file()
        now = self._users.get(user.name)
        return now.role if now and now.password_hash == user.password_hash else None

    def trusts(self, certificate: x509.Certificate) -> bool:
        return self.is_open or certificate in self._certificates.trusted

    def reject(self, certificate: x509.Certificate, address: str) -> None:
        """Keep a stranger's certificate for `m3 cert trust`."""
        if certificate in self._certificates.rejected:
            return
        log.warning("untrusted client certificate", thumbprint=thumbprint(certificate), address=address)
        try:
            self._certificates.reject(certificate)
        except SecurityError as error:
            log.warning("rejected certificate not kept", reason=str(error))

    async def log_in(self, name: str, password: str, address: str) -> User | None:
        """The user, or None if the name or the password is wrong."""
        self._follow_file()
        name = normalized(name[:200])
        user = self._users.get(name)
        if self.throttle.blocks((address, name)) or self._waiting[address] >= MAX_WAITING_LOGINS:
            raise Throttled
        self._waiting[address] += 1
        try:
            loop = asyncio.get_running_loop()
            good = await loop.run_in_executor(self._hashing, self._judge, (address, name), user, password)
        finally:
            self._waiting -= Counter([address])
        if not good:
            # An unknown name may well be a password typed into the wrong field.
            log.warning("login failed", user=user.name if user else "(unknown)", address=address)
        return user if good else None

    def close(self) -> None:
        self._hashing.shutdown(wait=False, cancel_futures=True)

    def _judge(self, key: tuple[str, str], user: User | None, password: str) -> bool:
        if self.throttle.blocks(key):  # by the attempts that were waiting ahead of this one
            raise Throttled
        good = password_matches(user, password)
        self.throttle.note(key, good)
        return good

    def _file_stamp(self) -> tuple[int, ...]:
        try:
            status = self._file.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_ctime_ns, status.st_size

    def _follow_file(self) -> None:
        stamp = self._file_stamp()
        if stamp == self._stamp:
            return
        self._stamp = stamp
        try:
            self._users = self._file.read()
        except SecurityError as error:
            # Whoever could stop the mirror a moment ago must still be able to.
            log.error("users file ignored; the previous users stay", reason=str(error))
            self._open = False
        self._open = not self._file.logins_required(self._users) and self._open
