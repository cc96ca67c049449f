"""The terminals that a configuration calls for."""

import dataclasses

from controller.runtime.errors import StartError
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.schema import Settings
from drivers.ethercat import Frame, SoemBus, Station, TerminalsConfig
from drivers.ethercat.bus import ENCODER, RELAY, SCALE, SWITCHES
from drivers.ethercat.channels import ENCODER_BITS

_SCALE_LENGTH_UM = 120_000


def terminals_config(settings: Settings) -> TerminalsConfig:
    """Raises `StartError` for an encoder whose count could mean two angles."""
    rotation, bits = settings.rotation, settings.ethercat.encoder_data_bits
    if bits < ENCODER_BITS and 1 << bits < 2 * rotation.encoder_counts_per_turn:
        raise StartError(
            f"ethercat.encoder_data_bits ({bits}) is too few to tell all angles apart: it must count two "
            f"turns of rotation.encoder_counts_per_turn ({rotation.encoder_counts_per_turn})"
        )
    wiring = settings.ethercat.model_dump(include={key.name for key in dataclasses.fields(TerminalsConfig)})
    # Twice the length: the configured size of a count may be wrong until it has been commissioned.
    length_counts = round(2 * _SCALE_LENGTH_UM / settings.tilt.scale_count_um)
    return TerminalsConfig(
        **wiring, scale_length_counts=length_counts, encoder_zero_count=rotation.encoder_zero_count
    )


def terminals_bus(
    settings: Settings, as_found: AsFound | None = None, *, serial_only: bool = False
) -> SoemBus:
    """Opens nothing. Without a record to keep them in, it changes none of the terminals' lasting settings."""
    wiring = settings.ethercat
    frame = Frame(**{key.name: getattr(wiring, f"encoder_{key.name}") for key in dataclasses.fields(Frame)})
    positions = {
        name: position
        for name in (ENCODER, SCALE, SWITCHES, RELAY)
        if (position := getattr(wiring, f"{name.lower()}_position"))
    }
    bauds: dict[int, dict[int, int]] = {}
    for _, drive in settings.drives:
        if drive.terminal:
            bauds.setdefault(drive.terminal[0], {})[drive.terminal[1]] = drive.baud
    station = Station(frame, wiring.relay_channel is not None, positions, wiring.max_devices, bauds)
    return SoemBus(wiring.interface, station, as_found.keep if as_found else None, serial_only=serial_only)


def frame_settings(frame: Frame) -> dict[str, int | str]:
    """The keys of `[ethercat]` that describe this frame."""
    return {f"encoder_{name}": value for name, value in dataclasses.asdict(frame).items()}
