"""Putting new settings into force, at rest."""

from collections.abc import Mapping

from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.restore import basis, number
from controller.settings.schema import CLUTCH_REFERENCE_KEYS, NEEDS_RESTART, TILT_REFERENCE_KEYS, Settings

FIXED_KEYS = tuple(key for key in NEEDS_RESTART if "." in key)
"""The drives were set up with these, and the fence relies on it: they keep their value until a restart."""


def with_numbers(settings: Settings, numbers: Mapping[str, float]) -> Settings:
    for key in FIXED_KEYS:
        table, name = key.split(".")
        section = getattr(settings, table)
        value = type(getattr(section, name))(numbers[key])
        settings = settings.model_copy(update={table: section.model_copy(update={name: value})})
    return settings


def rebuilt(old: Assembly, settings: Settings) -> Assembly:
    """A new assembly that keeps all that the change leaves true."""
    new = Assembly(with_numbers(settings, {key: number(old.settings, key) for key in FIXED_KEYS}))
    if basis(new.settings, CLUTCH_REFERENCE_KEYS) == basis(old.settings, CLUTCH_REFERENCE_KEYS):
        new.rotation.clutch_zero_deg = old.rotation.clutch_zero_deg
    if basis(new.settings, TILT_REFERENCE_KEYS) == basis(old.settings, TILT_REFERENCE_KEYS):
        new.tilt.zero_counts = old.tilt.zero_counts
    new.target, new.counters = old.target and new.renamed(old.target), old.counters
    new.clutch_curve, new.homing = old.clutch_curve, old.homing
    for train, before in zip(new.trains, old.trains, strict=True):
        train.tracker.wild_samples = before.tracker.wild_samples
        for part, old_part in zip(train.measured.values(), before.measured.values(), strict=True):
            vars(part).update(vars(old_part))
        train.switches, train.estimator.started = before.switches, False
    return new
