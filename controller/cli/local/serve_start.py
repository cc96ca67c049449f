"""How `m3 serve` starts: every check first, then the machine, real or simulated, then the service."""

import asyncio
import contextlib
import shlex
from dataclasses import dataclass
from pathlib import Path

import structlog
import typer

from controller.cli.common import Exit, fail, say
from controller.runtime.errors import StartError
from controller.runtime.process.logs import configure_logging
from controller.runtime.process.service import Plan, Service, check_ports
from controller.runtime.scan.loop import ScanLoop
from controller.runtime.scan.wired import wired
from controller.runtime.state import draft_file
from controller.runtime.state.draft_file import Draft
from controller.runtime.state.folder import DRAFT_FILE, claim
from controller.runtime.state.storage import Storage
from controller.security.check import check_security
from controller.security.files import SecurityError
from controller.security.users import UserFile
from controller.settings.errors import SettingsError
from controller.settings.files.loading import load_settings
from controller.settings.schema import Settings
from controller.settings.tables.server import ServerSettings

log = structlog.get_logger()


@dataclass(frozen=True)
class Options:
    config: Path | None
    overrides: list[str]
    simulator_keys: list[str]
    speed: float | None
    """None on hardware."""
    state_dir: Path
    port: int | None
    http_port: int | None
    panel: bool
    realtime: bool


def run(options: Options) -> None:
    try:
        configure_logging()
        asyncio.run(_on_hardware(options) if options.speed is None else _simulated(options))
    except (StartError, SettingsError, SecurityError) as error:
        fail(error, Exit.USAGE)
    except Exception:
        log.exception("the controller failed")
        raise typer.Exit(Exit.FAILED) from None
    log.info("stopped")


async def _on_hardware(options: Options) -> None:
    assert options.config is not None
    settings = load_settings(options.config, options.overrides)
    stored = _stored(options.config, settings) if options.overrides else settings
    with claim(options.state_dir):
        plan = _checked_plan(options, settings, options.config.absolute())
        with contextlib.closing(Storage(options.state_dir, simulated=False)) as storage:
            async with wired(settings, storage) as host:
                await _serve(
                    ScanLoop(host, storage, plan.state_dir, None), plan, None, Draft.fresh(settings, stored)
                )


async def _simulated(options: Options) -> None:
    from controller.cli.local.serve_simulation import Simulation

    with claim(options.state_dir):
        simulation = Simulation(options.state_dir, options.config, options.overrides, options.simulator_keys)
        plan = _checked_plan(options, simulation.settings, simulation.config_path)
        with contextlib.closing(Storage(options.state_dir, simulated=True)) as storage:
            async with simulation.started(storage) as rig:
                loop = ScanLoop(rig, storage, plan.state_dir, options.speed)
                loop.after_scan.append(simulation.save_if_due)
                stored = _stored(simulation.config_path, simulation.settings)
                await _serve(loop, plan, options.speed, Draft.fresh(simulation.settings, stored))


def _checked_plan(options: Options, settings: Settings, config_path: Path) -> Plan:
    # These ports are for this run, so they stay out of the settings, which a client may save.
    ports = {"port": options.port, "http_port": options.http_port}
    server = settings.server.model_copy(update={key: port for key, port in ports.items() if port})
    plan = Plan(server, options.state_dir, config_path, options.panel, options.realtime)
    check_security(server, options.state_dir, panel=plan.panel)
    check_ports(plan)
    return plan


def _stored(path: Path, settings: Settings) -> Settings:
    """The file's own settings, unless it loads only with its overrides."""
    try:
        return load_settings(path)
    except SettingsError:
        return settings


async def _serve(loop: ScanLoop, plan: Plan, speed: float | None, draft: Draft) -> None:
    draft_file.begin(plan.state_dir / DRAFT_FILE, draft)
    logins = UserFile(plan.state_dir).begin_run()

    def when_ready() -> None:
        log.info(
            "ready", url=plan.url, simulated=speed is not None, logins=logins, state_dir=str(plan.state_dir)
        )
        with contextlib.suppress(OSError):  # Nobody need be reading.
            say(_welcome(plan, speed, logins))

    await Service(loop, plan, when_ready).run()


def _welcome(plan: Plan, speed: float | None, logins: bool) -> str:
    machine = (
        "the configured hardware" if speed is None else f"the simulated machine, at {speed:g} times real time"
    )
    usual = ServerSettings()
    url = "" if plan.url == f"opc.tcp://{usual.host}:{usual.port}" else f" --url {shlex.quote(plan.url)}"
    lines = [f"Ready, on {machine}.", f"  OPC UA  {plan.url}"]
    if plan.panel:
        lines.append(f"  Panel   {plan.panel_url}")
    lines.append(f"  State   {plan.state_dir}")
    if not logins:
        lines.append("There are no logins: any program on this computer may do everything.")
    command = f"in another terminal: m3 {'status' if speed is None else 'init'}{url}"
    if plan.panel:
        trial = "" if speed is None else ", press Initialize, then choose a focus"
        lines += [f"Next, open {plan.panel_url} in a browser{trial}.", f"Or, {command}"]
    else:
        lines.append(f"Next, {command}")
    return "\n".join([*lines, "Ctrl-C stops the controller."])
