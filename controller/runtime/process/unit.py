"""The installed systemd unit: who the service is, and what it may do."""

import fnmatch
import grp
import os
import pwd
import re
import shlex
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Self

INSTALLED = Path("/etc/systemd/system/m3-deviator.service")

USEFUL_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13, "CAP_SYS_NICE": 23}
"""With their bits."""
_ALWAYS_ALLOWED = "char-pts"


def own_capabilities() -> set[str]:
    """Of those that the controller has a use for."""
    status = Path("/proc/self/status").read_text(errors="replace")
    effective = int(re.findall(r"^CapEff:\s*(\w+)", status, re.MULTILINE)[0], 16)
    return {name for name, bit in USEFUL_CAPABILITIES.items() if effective >> bit & 1}


@dataclass(frozen=True)
class Unit:
    settings: dict[str, list[str]]
    """Every value of each key, in order, since the last empty one."""

    @classmethod
    def read(cls, path: Path = INSTALLED) -> Self | None:
        """With the drop-ins of `systemctl edit`. None if no unit is there to be read."""
        settings: dict[str, list[str]] = {}
        try:
            for file in (path, *sorted(path.with_name(f"{path.name}.d").glob("*.conf"))):
                text = file.read_text(errors="replace").replace("\\\n", " ")
                for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)$", text, re.MULTILINE):
                    settings[key] = [*settings.get(key, ()), value.strip()] if value.strip() else []
        except OSError:
            return None
        return cls(settings) if settings.get("ExecStart") else None

    @property
    def command(self) -> list[str]:
        return shlex.split(self._last("ExecStart"))

    @property
    def config(self) -> Path | None:
        words = [part for word in self.command for part in word.split("=", 1)]
        return Path(words[words.index("--config") + 1]) if "--config" in words[:-1] else None

    @property
    def user(self) -> str:
        return self._last("User") or "root"

    @property
    def capabilities(self) -> set[str]:
        ambient = self._capabilities("AmbientCapabilities")
        bounded = "CapabilityBoundingSet" in self.settings
        return ambient & self._capabilities("CapabilityBoundingSet") if bounded else ambient

    def as_service(self, command: list[str], groups: list[int]) -> list[str]:
        """`command`, for root to run with the unit's user, capabilities and limit, and these groups."""
        granted = ",".join(["-all", *(f"+{name[4:].lower()}" for name in sorted(self.capabilities))])
        priority = self._last("LimitRTPRIO").replace("infinity", "unlimited") or "0"
        return [
            *("prlimit", f"--rtprio={priority}", "setpriv", "--no-new-privs"),
            *(f"--reuid={self.user}", f"--regid={groups[0]}", f"--groups={','.join(map(str, groups))}"),
            *(f"--{kind}={granted}" for kind in ("inh-caps", "ambient-caps", "bounding-set")),
            *command,
        ]

    def groups(self) -> list[int]:
        """The main one first. Raises KeyError for a user or a group that does not exist."""
        names = [self._last("Group"), *" ".join(self.settings.get("SupplementaryGroups", ())).split()]
        main, *more = (
            grp.getgrnam(name).gr_gid if name else pwd.getpwnam(self.user).pw_gid for name in names
        )
        return list(dict.fromkeys([main, *more, *os.getgrouplist(pwd.getpwnam(self.user).pw_name, main)]))

    def forbids(self, port: str) -> bool:
        """Whether `DeviceAllow=` keeps the service from this port, whatever the port's own permissions."""
        rules = [rule.split()[0] for rule in self.settings.get("DeviceAllow", ())]
        if not os.path.exists(port) or (not rules and self._last("DevicePolicy") in ("", "auto")):
            return False
        status = os.stat(port)
        if not stat.S_ISCHR(status.st_mode):
            return False
        character_devices = Path("/proc/devices").read_text().partition("Block devices")[0]
        classes = re.findall(rf"^ *{os.major(status.st_rdev)} (.+)$", character_devices, re.MULTILINE)
        return not any(
            os.path.realpath(rule) == os.path.realpath(port)
            or any(fnmatch.fnmatchcase(f"char-{name}", rule) for name in classes)
            for rule in (*rules, _ALWAYS_ALLOWED)
        )

    def _last(self, key: str) -> str:
        return (self.settings.get(key) or [""])[-1]

    def _capabilities(self, key: str) -> set[str]:
        names: set[str] = set()
        for value in self.settings.get(key, ()):
            listed = set(value.lstrip("~").upper().split())
            names = names - listed if value.startswith("~") else names | listed
        return names
