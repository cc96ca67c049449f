"""Putting new settings into force, or another set of parts into service, at rest."""

from collections.abc import Mapping

from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.restore import number, remember, restored
from controller.settings.schema import NEEDS_RESTART, Settings

FIXED_KEYS = tuple(key for key in NEEDS_RESTART if "." in key)
"""The drives were set up with these, and the fence relies on it: they keep their value until a restart."""


def fixed_numbers(settings: Settings) -> dict[str, float]:
    return {key: number(settings, key) for key in FIXED_KEYS}


def with_numbers(settings: Settings, numbers: Mapping[str, float]) -> Settings:
    for key in FIXED_KEYS:
        table, name = key.split(".")
        section = getattr(settings, table)
        value = type(getattr(section, name))(numbers[key])
        settings = settings.model_copy(update={table: section.model_copy(update={name: value})})
    return settings


def rebuilt(old: Assembly, settings: Settings, out_of_service: Mapping[str, str]) -> Assembly:
    """A new assembly that keeps all that the change leaves true."""
    settings = with_numbers(settings, fixed_numbers(old.settings))
    memory = remember(old, clean=True, lock_reason="")
    memory = memory._replace(out_of_service=tuple(out_of_service.items()), scale_zero_counts=old.tilt.zero)
    new = restored(settings, memory, in_force=True)
    new.clutch_curve, new.homing, new.inhibit = old.clutch_curve, old.homing, old.inhibit
    new.tilt.scale = old.tilt.scale
    for train, before in zip(new.trains, old.trains, strict=True):
        train.tracker.wild_samples = before.tracker.wild_samples
        train.estimator, train.overrun, train.health = before.estimator, before.overrun, before.health
        for motor, old_motor in zip(train.motors, before.motors, strict=True):
            motor.count, motor.response = old_motor.count, old_motor.response
            motor.friction = old_motor.friction
        if new.out_of_service == old.out_of_service:
            train.switches = before.switches
        train.estimator.started = False
        if train.blind != before.blind:
            train.void_reference(f"its {train.SENSOR} {'is' if train.blind else 'was'} out of service")
            train.witness.note(checked=None)
            new.target = None
    return new
