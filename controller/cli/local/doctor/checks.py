"""The checks of `m3 doctor`. They move nothing, and write nothing that lasts."""

import os
import pwd
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from controller.cli.local.as_service import service_of
from controller.cli.local.doctor import Check
from controller.cli.local.doctor.drives import check_drives
from controller.mechanism.parts.rotation import ENCODER_RANGE
from controller.runtime.errors import StartError
from controller.runtime.process.unit import USEFUL_CAPABILITIES, Unit, own_capabilities
from controller.runtime.scan.terminals import frame_settings, terminals_bus, terminals_config
from controller.runtime.scan.tuning import PRIORITY
from controller.settings.example import toml
from controller.settings.schema import Settings
from drivers.ethercat import Frame, SoemBus
from drivers.ethercat.bus import ENCODER
from drivers.ethercat.channels import WRONG_FRAME_ERRORS
from drivers.ethercat.lasting import DELIVERED_FRAME
from drivers.ethercat.survey import Survey, survey
from drivers.protocols import SCAN_S, Reading, Switches

_OVERTRAVEL_DEG = 2.0
"""How far the hard stops lie beyond the soft limits, with a margin."""
_TIMED_SCANS = 100


def run_checks(config: Path, settings: Settings) -> list[Check]:
    # The timing is measured in a thread, so that its real-time priority ends with it.
    with ThreadPoolExecutor(1) as pool:
        computer = pool.submit(lambda: list(_check_computer())).result()
    return [
        *_check_service(config, settings),
        *check_drives(settings),
        *_check_terminals(settings),
        *computer,
    ]


def _check_service(config: Path, settings: Settings) -> Iterator[Check]:
    """Does the doctor see the machine as the installed service will?"""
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


def _check_terminals(settings: Settings) -> Iterator[Check]:
    bus = terminals_bus(settings)
    try:
        found = survey(bus, terminals_config(settings))
    except (OSError, StartError) as error:
        yield Check("ethercat", "failed", str(error))
        yield from _list_devices(bus, unused="")
        return
    yield _judge_bus(settings.ethercat.interface, found, bus.card_was_down)
    yield from _list_devices(bus, unused=", not used")
    status, frame = found.status, Frame.of(bus.held[ENCODER].values)
    yield _judge_frame(frame, bus.station.frame)
    misread = any(error in status.detail for error in WRONG_FRAME_ERRORS)
    if frame != bus.station.frame and (misread or status.encoder_counts.valid):
        seen = f"the terminal's own frame gives {'errors' if misread else 'no error'}"
        yield Check("encoder", "warning", f"its angle is not judged until the frames agree; {seen}")
    elif status.encoder_counts.valid:
        yield _judge_encoder(status.encoder_counts, settings)
    else:
        yield Check("encoder", "failed", status.detail)
    if status.scale_counts.valid:
        yield Check("scale", "ok", "counts, with no error")
    else:
        yield Check("scale", "failed", status.detail)
    if status.switches.valid:
        yield from _check_switches(status.switches, settings)


def _list_devices(bus: SoemBus, unused: str) -> Iterator[Check]:
    for position, device in enumerate(bus.devices, 1):
        use = "" if device.used else unused
        yield Check(f"terminal {position}", "ok", f"{device.name}, revision {device.revision:#010x}{use}")


def _judge_frame(held: Frame, configured: Frame) -> Check:
    if held == configured:
        return Check("encoder frame", "ok", f"{held}, as configured")
    seen = f"the {ENCODER} holds {held}"
    start = f"the controller's start will record it, and write the configured one: {configured}"
    if held == DELIVERED_FRAME:
        return Check("encoder frame", "warning", f"{seen}, as from the factory; {start}")
    wanted = frame_settings(configured)
    keys = ", ".join(
        f"ethercat.{key} = {toml(value)}"
        for key, value in frame_settings(held).items()
        if value != wanted[key]
    )
    offer = f"If another controller read this encoder with it, use it: set {keys}"
    return Check("encoder frame", "warning", f"{seen}. {offer}. Otherwise {start}")


def _judge_bus(interface: str, found: Survey, card_was_down: bool) -> Check:
    if not found.status.bus_up:
        return Check("ethercat", "failed", found.status.detail)
    returned, round_trip_ms = len(found.round_trips_s), 1000 * statistics.median(found.round_trips_s)
    seen = f"{interface}: {returned} of {found.frames} frames in time, round trip {round_trip_ms:.2f} ms"
    if card_was_down:
        seen += "; the card was down, and was brought up, as the controller's start does"
    if returned < 0.9 * found.frames:
        return Check("ethercat", "warning", f"{seen}; check the cable, and that no switch lies in between")
    return Check("ethercat", "ok", seen)


def _judge_encoder(reading: Reading, settings: Settings) -> Check:
    rotation, half = settings.rotation, ENCODER_RANGE // 2
    counts = (reading.value - rotation.encoder_zero_count + half) % ENCODER_RANGE - half
    angle_deg = counts * rotation.encoder_direction * rotation.count_deg
    seen = f"count {reading.value}, which is {angle_deg:.3f}°"
    if rotation.min_deg - _OVERTRAVEL_DEG <= angle_deg <= rotation.max_deg + _OVERTRAVEL_DEG:
        return Check("encoder", "ok", seen)
    keys = "rotation.encoder_zero_count, rotation.encoder_direction, ethercat.encoder_coding and the frame"
    return Check("encoder", "failed", f"{seen}, outside the travel; check {keys}")


def _check_switches(switches: Switches, settings: Settings) -> Iterator[Check]:
    for axis in ("rotation", "tilt"):
        both = getattr(switches, f"{axis}_low") and getattr(switches, f"{axis}_high")
        for end in ("low", "high"):
            name, channel = f"switch {axis} {end}", getattr(settings.ethercat, f"{axis}_{end}_channel")
            if both:
                cause = "check ethercat.switches_active_level, and the switches' supply"
                yield Check(name, "failed", f"channel {channel}: active together with the other end; {cause}")
            elif getattr(switches, f"{axis}_{end}"):
                yield Check(
                    name, "warning", f"channel {channel}: active; the axis is at its end, or a wire is off"
                )
            else:
                yield Check(name, "ok", f"channel {channel}: free")
    if channel := settings.ethercat.inhibit_channel:
        if switches.inhibit:
            yield Check("inhibit", "warning", f"channel {channel}: forbids motion, or its wire is broken")
        else:
            yield Check("inhibit", "ok", f"channel {channel}: permits motion")


def _check_computer() -> Iterator[Check]:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(PRIORITY))
    except OSError:
        yield Check("priority", "warning", f"no real-time priority; grant CAP_SYS_NICE, or rtprio {PRIORITY}")
    else:
        yield Check("priority", "ok", "real-time priority is permitted")
    late_s = []
    for _ in range(_TIMED_SCANS):
        due_s = time.monotonic() + SCAN_S
        time.sleep(SCAN_S)
        late_s.append(time.monotonic() - due_s)
    yield judge_timing(late_s)


def judge_timing(late_s: list[float]) -> Check:
    usual_s, worst_s = statistics.median(late_s), max(late_s)
    seen = (
        f"{len(late_s)} wake-ups, late by {usual_s * 1000:.2f} ms (median), {worst_s * 1000:.2f} ms (worst)"
    )
    fix = "stop other load, switch power saving off, or grant real-time priority"
    if usual_s > SCAN_S:
        return Check("timing", "failed", f"{seen}; most scans would be missed: {fix}")
    if worst_s > SCAN_S:
        return Check("timing", "warning", f"{seen}; some scans would be missed: {fix}")
    return Check("timing", "ok", seen)
