"""Root may do what the service may not, and leaves files that the service cannot replace."""

import os
import pwd
import sys
from pathlib import Path

from controller.cli.common import Exit, fail
from controller.runtime.process.unit import INSTALLED, Unit


def service_of(config: Path) -> Unit | None:
    """The installed service, if this is its configuration."""
    unit = Unit.read()
    return (
        unit if unit and unit.config and os.path.realpath(unit.config) == os.path.realpath(config) else None
    )


def become_service(config: Path) -> None:
    """If root names the installed service's configuration, start this command anew as that service."""
    if os.geteuid() != 0 or not (unit := service_of(config)):
        return
    try:
        account, groups = pwd.getpwnam(unit.user), unit.groups()
    except KeyError as error:
        fail(f"{INSTALLED} names an unknown user or group ({error.args[0]}): install again.", Exit.USAGE)
    if account.pw_uid == 0:
        return
    command = unit.as_service([sys.executable, "-P", "-m", "controller.cli", *sys.argv[1:]], groups)
    try:
        os.execvpe(command[0], command, os.environ | {"HOME": account.pw_dir})
    except OSError as error:
        fail(f"Cannot run {command[0]} to become the service ({error.strerror}): install util-linux.")
