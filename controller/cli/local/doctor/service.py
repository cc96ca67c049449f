"""The doctor's check of itself: does it see the machine as the installed service will?"""

import os
import pwd
from collections.abc import Iterator
from pathlib import Path

from controller.cli.local.as_service import service_of
from controller.cli.local.doctor.result import Check
from controller.runtime.process.unit import USEFUL_CAPABILITIES, Unit, own_capabilities
from controller.settings.schema import Settings


def check_service(config: Path, settings: Settings) -> Iterator[Check]:
    try:
        user = pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        user = str(os.geteuid())
    capabilities = own_capabilities()
    seen = f"as {user}, with {', '.join(sorted(capabilities)) or 'no capabilities'}"
    unit = Unit.read()
    if unit is None:
        yield Check("user", "ok", f"checked {seen}; no service is installed")
        return
    needed = unit.capabilities & USEFUL_CAPABILITIES.keys()
    if user == unit.user and needed <= capabilities:
        yield Check("user", "ok", f"checked {seen}, like the service")
    else:
        fix = f"to check as the service, run: sudo m3 doctor --config {unit.config or 'FILE'}"
        yield Check("user", "warning", f"checked {seen}; {fix}")
    if service_of(config):
        for port in dict.fromkeys(drive.port.removeprefix("slcan:") for _, drive in settings.drives):
            if unit.forbids(port):
                fix = f"run `systemctl edit m3-deviator`, and add DeviceAllow={port} rw under [Service]"
                yield Check("service", "failed", f"its unit does not allow the device {port}; {fix}")
