"""The terminals that a configuration calls for."""

from controller.settings.schema import Settings
from drivers.ethercat import TerminalsConfig

_SCALE_LENGTH_UM = 120_000


def terminals_config(settings: Settings) -> TerminalsConfig:
    wiring = settings.ethercat.model_dump(exclude={"interface", "encoder_coding"})
    # Twice the length: the configured size of a count may be wrong until it has been commissioned.
    length_counts = round(2 * _SCALE_LENGTH_UM / settings.tilt.scale_count_um)
    return TerminalsConfig(**wiring, scale_length_counts=length_counts)
