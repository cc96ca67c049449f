"""The telescope's elevation, which turns gravity on the mirror, and the dome's temperature."""

from controller.panel.clicks import Clicks, Fields
from controller.panel.simulator_link import Scene
from controller.panel.tags import Tag, card, text_field
from controller.panel.views.simulator.action import action
from controller.typed import EntryError, parse_number

SLEW_DEG_S = 1.0
COOLING_K, COOLING_K_H = 10.0, 60.0
"""A night's fall in ten minutes, so that a lesson can wait for it."""
_ELEVATION_DEG = (0, 90)
_TEMPERATURE_C = (-60, 60)


class Conditions:
    def __init__(self, clicks: Clicks) -> None:
        simulator = self._simulator = clicks.link.simulator
        with card("Telescope", "condition"):
            self._elevation = Tag("p", "reading")
            with Tag("form", "controls"):
                text_field("Elevation (°)", "elevation")
                action(clicks, "Point", self._point).show(type="submit")
                self._slew = action(clicks, "Slew", lambda _: simulator.set(elevation_rate_deg_s=SLEW_DEG_S))
                self._end_slew = action(clicks, "End slew", lambda _: simulator.set(elevation_rate_deg_s=0))
        with card("Dome", "condition"):
            self._temperature = Tag("p", "reading")
            with Tag("form", "controls"):
                text_field("Temperature (°C)", "temperature")
                action(clicks, "Set", self._set_temperature).show(type="submit")
                self._cool = action(
                    clicks, "Cool", lambda _: simulator.set(cooling_k_h=COOLING_K_H, cooling_k=COOLING_K)
                )
                self._end_cooling = action(clicks, "End cooling", lambda _: simulator.set(cooling_k_h=0))

    def show(self, scene: Scene) -> None:
        truth, slewing, cooling = scene.truth, bool(scene.slew_deg_s), bool(scene.cooling_left_k)
        way = f", slewing {'up' if scene.slew_deg_s > 0 else 'down'}" if slewing else " above the horizon"
        self._elevation.show(f"{truth.elevation_deg:.0f}°{way}")
        goal = f", cooling to {truth.temperature_c - scene.cooling_left_k:z.1f} °C" if cooling else ""
        self._temperature.show(f"{truth.temperature_c:z.1f} °C{goal}")
        for start, end, running in (
            (self._slew, self._end_slew, slewing),
            (self._cool, self._end_cooling, cooling),
        ):
            start.show(hidden=running)
            end.show(hidden=not running)

    async def _point(self, form: Fields) -> None:
        elevation_deg = _within(form["elevation"], "The elevation", "°", *_ELEVATION_DEG)
        await self._simulator.set(elevation_deg=elevation_deg, elevation_rate_deg_s=0)

    async def _set_temperature(self, form: Fields) -> None:
        temperature_c = _within(form["temperature"], "The temperature", "°C", *_TEMPERATURE_C)
        await self._simulator.set(temperature_c=temperature_c, cooling_k_h=0)


def _within(text: str, what: str, unit: str, low: float, high: float) -> float:
    if not low <= (number := parse_number(text, what, unit)) <= high:
        raise EntryError(f"{what} must be from {low:g} to {high:g}, not {number:g}.")
    return number
