"""The whole deviator: mechanics, drives, serial lines and terminals on one clock."""

import math
from collections.abc import Mapping

from simulator.chance import Chance
from simulator.clock import Clock
from simulator.devices.can_bus import CanBus
from simulator.devices.drive import BOOT_FAULTS, Drive
from simulator.devices.drive_commands import store_in_flash
from simulator.devices.serial_line import Port
from simulator.devices.serial_terminal import serial_terminals
from simulator.devices.terminals import Bus
from simulator.errors import SimulatorError
from simulator.faults import DRIVES, ONE_SHOT_FAULTS, check_fault
from simulator.mechanics.linkage import Linkage
from simulator.mechanics.motor import INCREMENTS_PER_TURN, STEP_S, Motor
from simulator.mechanics.rotation import Rotation
from simulator.mechanics.stage import Stage
from simulator.mechanics.wear import Wear
from simulator.parameters import COLDEST_C, Parameters, overridden
from simulator.truth import Scene, Truth

_STEP_NS = round(STEP_S * 1e9)
_FENCE_REACH_DEG, _FENCE_REACH_MM = 1.5, 1.0  # how far an axis may run on after its host has died
_COOLING_STEP_K = 0.02  # the parts are told of a falling temperature in steps this small
_SERIALS = {"pos": 451600101, "abl": 451600102, "tilt": 451600103}
_START_ONLY = (
    "version",
    "seed",
    "encoder_wrap_deg",
    "wiring.",
    "flash.",
    "encoder.",
    "scale.",
    "can.kbit_s",
    "can.left_by_plc",
    "drive.answer_mode",
    "rotation.gear_ratio",
    "rotation.gear_error_arcmin",
    "rotation.wheel_ratio",
    "rotation.clutch_period_deg",
    "rotation.clutch_start_deg",
    "tilt.gear_ratio",
    "tilt.lead_mm",
    "tilt.lead_error_um",
)


class Machine:
    """Deterministic for a seed, and safe to copy with `copy.deepcopy`."""

    __slots__ = (
        "_abl", "_clock", "_cooled_k", "_cooling_since_s", "_cools", "_folded_nm", "_has_relay",
        "_imbalance_nm_deg", "_lines", "_linkage", "_now_ns", "_one_supply", "_pos", "_powered_steps",
        "_slew_deg_s", "_steps", "_supplies", "_tilt", "_wear", "_wires", "bus", "can", "drives",
        "elevation_deg", "faults", "parameters", "rotation", "stage",
    )  # fmt: skip

    def __init__(self, parameters: Parameters) -> None:
        for key, amount in parameters.slip:
            if amount:
                raise SimulatorError(f"slip.{key} happens to a running machine only; use `m3 sim set`.")
        self.parameters = parameters
        self.faults: frozenset[str] = frozenset()
        self.elevation_deg = parameters.elevation_deg
        self._slew_deg_s = parameters.elevation_rate_deg_s
        self._cooling_since_s, self._cooled_k = 0.0, 0.0
        self._clock = Clock()
        self._one_supply, self._supplies = parameters.wiring.one_supply, (True, True)
        self._now_ns = self._steps = self._powered_steps = 0
        draw = Chance(f"machine {parameters.seed}")
        self.drives = {name: _build_drive(name, parameters, draw) for name in DRIVES}
        self._pos, self._abl, self._tilt = self.drives.values()
        self.rotation = Rotation(self._pos.motor, self._abl.motor, parameters.rotation_deg)
        self.stage = Stage(self._tilt.motor, parameters.stage_mm, hard_spot_mm=draw.random())
        self.bus = Bus(self._clock, self.rotation, self.stage, parameters)
        wiring = parameters.wiring
        groups = [list(self.drives.values())] if wiring.shared_line else [[d] for d in self.drives.values()]
        self._lines = tuple(Port(self._clock, group, wiring.baud, parameters.seed) for group in groups)
        if wiring.link == "terminals":
            self.bus.serial = serial_terminals(self._lines)
        self.can = CanBus(self._clock, self.drives, parameters) if wiring.link == "canopen" else None
        self._wires: tuple[Port | CanBus, ...] = (self.can,) if self.can else self._lines
        self._configure()
        self.stage.displace(parameters.stage_mm)
        twist_deg = parameters.rotation.clutch_start_deg
        period_deg = parameters.rotation.clutch_period_deg
        self.rotation.assemble(draw.uniform(0, period_deg) if twist_deg is None else twist_deg)
        self._begin_wear()

    @property
    def time_s(self) -> float:
        return self._clock.now_s

    def port(self, name: str) -> Port:
        if name not in DRIVES:
            raise SimulatorError(f"The simulator has no port {name!r}; it has {', '.join(DRIVES)}.")
        return self._lines[DRIVES.index(name) % len(self._lines)]

    def advance(self, dt_s: float) -> None:
        if not 0.0 <= dt_s < math.inf:
            raise SimulatorError(f"Time can only advance by a finite step of 0 s or more, not {dt_s} s.")
        self._now_ns += round(dt_s * 1e9)  # whole nanoseconds, so that steps never drift against scans
        clock, due = self._clock, self._now_ns // _STEP_NS
        while self._steps < due:
            self._steps += 1
            clock.now_s = self._steps * STEP_S
            if not self._step(clock.now_s) and self._steps < due - 1:
                self._steps = due - 1  # nothing will happen until someone acts
                for drive in self.drives.values():
                    drive.stepped_s = self._steps * STEP_S
        clock.now_s = self._now_ns / 1e9
        if self._cools:
            self._cool()
        if self._wear:
            self._wear_parts(self._wear)
        if self._now_ns % _STEP_NS:
            for line in self._wires:
                line.serve(clock.now_s)

    def truth(self) -> Truth:
        rotation, stage, drives = self.rotation, self.stage, self.drives
        ahead_s = (self._now_ns % _STEP_NS) / 1e9
        rotation_deg = rotation.angle_deg + rotation.speed_deg_s * ahead_s
        stage_mm = stage.position_mm + stage.speed_mm_s * ahead_s
        return Truth(
            time_s=self.time_s,
            rotation_deg=rotation_deg,
            tilt_deg=self._linkage.tilt_deg(stage_mm),
            stage_mm=stage_mm,
            elevation_deg=self.elevation_deg,
            rotation_speed_deg_s=rotation.speed_deg_s,
            stage_speed_mm_s=stage.speed_mm_s,
            encoder_deg=self.bus.encoder.reading_deg(rotation_deg),
            scale_mm=self.bus.scale.reading_mm(stage_mm),
            preload_nm=rotation.preload_nm,
            clutch_nm=rotation.clutch_nm,
            clutch_peak_nm=rotation.clutch_peak_nm,
            clutch_deg=rotation.clutch_deg,
            clutch_offset_deg=rotation.clutch_offset_deg,
            motors_powered=self._pos.powered or self._abl.powered or self._tilt.powered,
            powered_s=self._powered_steps * STEP_S,
            motor_rpm={name: drive.motor.rpm for name, drive in drives.items()},
            peak_motor_rpm={name: drive.motor.peak_rpm for name, drive in drives.items()},
            motor_current_ma={name: 1000 * drive.motor.current_a for name, drive in drives.items()},
            limiter_slips=rotation.limiter_slips + stage.limiter_slips,
            hard_stop_hits=rotation.stop_hits + stage.stop_hits,
            peak_stop_force_n=stage.peak_stop_force_n,
            flash_writes=sum(drive.flash_writes for drive in drives.values()),
            unfenced_commands=sum(drive.unfenced_commands for drive in drives.values()),
            faults=tuple(sorted(self.faults)),
            temperature_c=self.parameters.temperature_c,
            flash={name: drive.flash for name, drive in drives.items()},
        )

    def scene(self) -> Scene:
        rotation, parameters, wheel = self.rotation, self.parameters, self.parameters.rotation
        left_k = min(parameters.cooling_k - self._cooled_k, parameters.temperature_c - COLDEST_C)
        return Scene(
            truth=self.truth(),
            link=parameters.wiring.link,
            slew_deg_s=self._slew_deg_s,
            cooling_left_k=left_k if parameters.cooling_k_h else 0.0,
            twist_deg=rotation.clutch_deg / wheel.wheel_ratio,
            offset_deg=rotation.clutch_offset_deg / wheel.wheel_ratio,
            clutch_period_deg=wheel.clutch_period_deg / wheel.wheel_ratio,
            clutch_curve_nm=rotation.clutch_curve_nm(steps=32),
            backlash_deg=rotation.backlash_deg,
            place_in_backlash=rotation.place_in_backlash,
        )

    def commissioning(self) -> dict[str, object]:
        """What an engineer would have measured, or would know from the wiring diagram."""
        wiring = self.parameters.wiring
        return {
            "encoder_zero_count": self.bus.encoder.zero_count,
            "link": wiring.link,
            "baud": wiring.baud,
            "can_kbit_s": self.parameters.can.kbit_s,
            "nodes": wiring.nodes,
            "serials": {name: str(serial) for name, serial in _SERIALS.items()},
            "shared_line": wiring.shared_line,
            "relay": wiring.relay,
            "scale_um_per_count": self.parameters.scale.um_per_count,
        }

    def set(self, key: str, value: object) -> None:
        """Change a parameter of the running machine. A new position displaces it, as a hand would."""
        self.update({key: value})

    def update(self, values: Mapping[str, object]) -> None:
        """Set several parameters: all of them, or none."""
        parameters = overridden(self._parameters_here(), values)
        for key in values:
            if key.startswith(_START_ONLY):
                raise SimulatorError(f"{key} cannot change on a running machine; --set it at the start.")
        self._adopt(parameters.model_copy(update={"slip": self.parameters.slip}))
        if not values.keys().isdisjoint(("temperature_c", "cooling_k_h", "cooling_k")):
            self._cooling_since_s, self._cooled_k = self.time_s, 0.0
        if "elevation_deg" in values:
            self.elevation_deg = parameters.elevation_deg
        if "elevation_rate_deg_s" in values:
            self._slew_deg_s = parameters.elevation_rate_deg_s
        self._configure()
        if "rotation_deg" in values:
            self.rotation.displace(parameters.rotation_deg)
        if "stage_mm" in values:
            self.stage.displace(parameters.stage_mm)
        slip = parameters.slip
        self.rotation.slip(slip.pos_deg, slip.abl_deg)
        self.stage.slip(slip.tilt_mm)
        self.bus.miscount(slip.encoder_deg, slip.scale_mm)
        self._configure()  # the switches and gravity follow the new positions
        self._begin_wear()

    def inject(self, name: str) -> None:
        check_fault(name, self.parameters.wiring.link)
        if name in ONE_SHOT_FAULTS:
            self._happen(*name.split("."))
        elif name not in self.faults:
            self._change_faults(self.faults | {name})

    def clear(self, name: str | None = None) -> None:
        """End one lasting fault, or all. What a fault did, such as a slip or a lost count, stays done."""
        if name is not None:
            check_fault(name)
        self._change_faults(frozenset() if name is None else self.faults - {name})
        for line in self._lines:
            line.mishaps = {d: kind for d, kind in line.mishaps.items() if name not in (None, f"{d}.{kind}")}

    def resume(self, faults: frozenset[str]) -> None:
        """Go on from positions that were read from a file, with the faults that were in force."""
        self.faults = faults
        self.rotation.relax()
        self._configure()

    def _step(self, end_s: float) -> bool:
        """One step of physics; tell whether the next one could differ from it."""
        active = False
        for line in self._wires:
            active |= line.serve(end_s)
        self._clock.stepped_s = end_s
        pos, abl, tilt, rotation, stage = self._pos, self._abl, self._tilt, self.rotation, self.stage
        if self._has_relay:
            self._supply_motors()
        active |= pos.step(end_s) | abl.step(end_s) | tilt.step(end_s)
        self._powered_steps += pos.powered or abl.powered or tilt.powered
        if self._slew_deg_s:
            self._slew()
        if tilt.motor.rpm or not stage.settled:
            stage.step()
            for switch in self.bus.tilt_switches:
                switch.follow(stage.position_mm, end_s)
            if stage.speed_mm_s:
                self._weigh_mirror()
            active = True
        if pos.motor.rpm or abl.motor.rpm or not rotation.settled:
            rotation.step()
            for switch in self.bus.rotation_switches:
                switch.follow(rotation.angle_deg, end_s)
            active = True
        return active

    def _parameters_here(self) -> Parameters:
        """A stop that is moved must clear the axis where it is now, not where it began."""
        tilt = self.parameters.tilt
        stage_mm = max(tilt.low_stop_mm, min(tilt.high_stop_mm, self.stage.position_mm))
        return self.parameters.model_copy(
            update={"rotation_deg": self.rotation.angle_deg, "stage_mm": stage_mm}
        )

    def _adopt(self, parameters: Parameters) -> None:
        if warming_k := parameters.temperature_c - self.parameters.temperature_c:
            self.stage.expand(warming_k * parameters.tilt.thermal_um_k / 1000)
        self.parameters = parameters

    def _cool(self) -> None:
        parameters = self.parameters
        due_k = min(
            parameters.cooling_k_h * (self.time_s - self._cooling_since_s) / 3600, parameters.cooling_k
        )
        fall_k = due_k - self._cooled_k
        if fall_k >= _COOLING_STEP_K or (fall_k > 0 and due_k == parameters.cooling_k):
            self._cooled_k = due_k
            temperature_c = max(parameters.temperature_c - fall_k, COLDEST_C)
            self._adopt(parameters.model_copy(update={"temperature_c": temperature_c}))
            self._configure()

    def _wear_parts(self, wear: Wear) -> None:
        if worn := wear.worn(self.parameters, self.rotation.angle_deg, self.stage.position_mm):
            self.parameters = worn
            self._configure()

    def _begin_wear(self) -> None:
        """From here: being put somewhere wears nothing."""
        wearing = any(rate for _, rate in self.parameters.wear)
        self._wear = Wear(self.rotation.angle_deg, self.stage.position_mm) if wearing else None

    def _slew(self) -> None:
        self.elevation_deg += self._slew_deg_s * STEP_S
        if not 0 <= self.elevation_deg <= 90:
            self.elevation_deg = max(0.0, min(90.0, self.elevation_deg))
            self._slew_deg_s = -self._slew_deg_s
        self._apply_gravity()

    def _apply_gravity(self) -> None:
        elevation_rad = math.radians(self.elevation_deg)
        wheel, rest = self.parameters.rotation, self.parameters.tilt.horizontal_load_fraction
        self.stage.load_fraction = rest + (1 - rest) * math.sin(elevation_rad)
        self.stage.settled = False
        self._folded_nm = wheel.imbalance_folded_nm * math.cos(elevation_rad)
        self._imbalance_nm_deg = (wheel.imbalance_nasmyth_nm * math.cos(elevation_rad) - self._folded_nm) / 45
        self._weigh_mirror()

    def _weigh_mirror(self) -> None:
        tilt_deg = self._linkage.tilt_deg(self.stage.position_mm)
        self.rotation.imbalance_nm = self._folded_nm + self._imbalance_nm_deg * tilt_deg
        self.rotation.settled = False

    def _supply_motors(self) -> None:
        closed = self.bus.passes_motor_power(self._clock.now_s)
        supplies = closed and "power.motor_cut" not in self.faults, closed or not self._one_supply
        if supplies != self._supplies:
            self._supplies = motor, logic = supplies
            for drive in self.drives.values():
                drive.supply(self._clock.now_s, motor=motor, logic=logic)

    def _configure(self) -> None:
        """Hand the parameters and the lasting faults to every part."""
        parameters, faults = self.parameters, self.faults
        wheel, tilt = parameters.rotation, parameters.tilt
        self._has_relay, self._cools = parameters.wiring.relay, parameters.cooling_k_h != 0
        self._linkage = Linkage(tilt.linkage_mm, tilt.linkage_deg)
        for name, drive in self.drives.items():
            gear, data = (
                (tilt, parameters.tilt_motor) if name == "tilt" else (wheel, parameters.rotation_motor)
            )
            _configure_motor(name, drive.motor, parameters, faults)
            drive.configure(parameters.drive, data, faults)
            drive.temperature_c = parameters.temperature_c
            switches = self.bus.tilt_switches if name == "tilt" else self.bus.rotation_switches
            drive.switches = switches if parameters.drive.switches_wired else ()
            reach = (
                _FENCE_REACH_MM / tilt.lead_mm
                if name == "tilt"
                else _FENCE_REACH_DEG * wheel.wheel_ratio / 360
            )
            drive.fence_reach = reach * gear.gear_ratio * INCREMENTS_PER_TURN
        if not parameters.wiring.shared_line:
            first, second = (self._abl, self._pos) if "cables.swapped" in faults else (self._pos, self._abl)
            self.port("pos").drives, self.port("abl").drives = (first,), (second,)
        for line in self._lines:
            line.configure(parameters.drive, faults)
        if self.can:
            self.can.configure(parameters, faults)
        self.rotation.configure(parameters, faults)
        self.stage.configure(parameters, faults)
        self.bus.configure(parameters, faults)
        self._supply_motors()
        self._apply_gravity()

    def _change_faults(self, faults: frozenset[str]) -> None:
        changed = self.faults ^ faults
        self.faults = faults
        self._configure()
        for name, drive in self.drives.items():
            if any(f"{name}.{fault}" in changed for fault in BOOT_FAULTS):
                drive.boot(self.time_s)

    def _happen(self, part: str, event: str) -> None:
        if event == "pole_jump":
            self.rotation.jump_pole()
        elif event == "power_cycle":
            self.bus.power_cycle()
        elif event == "wild_sample":
            (self.bus.encoder_channel if part == "encoder" else self.bus.scale_channel).wild = True
        elif event in ("reboot", "silent_reboot"):
            self.drives[part].boot(self.time_s, banner=event == "reboot")
        elif self.can:
            self.can.suffer(part, event)
        elif event == "stale_line":
            self.port(part).plant(b"7681234\r\n")
        else:
            self.port(part).mishaps[part] = event


def _configure_motor(name: str, motor: Motor, parameters: Parameters, faults: frozenset[str]) -> None:
    gear = parameters.tilt if name == "tilt" else parameters.rotation
    data = parameters.tilt_motor if name == "tilt" else parameters.rotation_motor
    motor.configure(
        parameters, data, gear.gear_ratio, gear.gear_efficiency, f"{name}.current_limit" in faults
    )


def _build_drive(name: str, parameters: Parameters, draw: Chance) -> Drive:
    noise = Chance(f"{name} motor {parameters.seed}")
    motor = Motor(getattr(parameters.wiring, f"{name}_direction"), draw.random(), noise)
    data = parameters.tilt_motor if name == "tilt" else parameters.rotation_motor
    _configure_motor(name, motor, parameters, frozenset())  # the drive reads its Hall sensors as it boots
    drive = Drive(name, motor, data, parameters, _SERIALS[name])
    for key in ("all", name):
        if commands := getattr(parameters.flash, key).split():
            store_in_flash(drive, commands, f"flash.{key}")
    return drive
