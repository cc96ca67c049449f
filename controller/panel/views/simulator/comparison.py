"""A table of what the simulated machine does, beside what the controller believes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from controller.panel.simulator_link import Scene
from controller.panel.tags import Tag, card

OFFSET = "M3.Rotation.PreloadOffset"
_PRELOADED = "M3.Rotation.Preloaded"


class _Measure(NamedTuple):
    caption: str
    path: str
    truth: Callable[[Scene], float]
    value: str
    difference: Callable[[float], str]
    sound: float
    """The largest difference that a sound machine shows."""


def _arcseconds(difference_deg: float) -> str:
    return f"{difference_deg * 3600:+z.0f}″" if abs(difference_deg) < 0.1 else f"{difference_deg:+.2f}°"


_MEASURES = (
    # The encoder cannot see the wheel's pitch error, of up to 50″, or its own.
    _Measure("Rotation", "M3.Rotation.Angle", lambda s: s.truth.rotation_deg, "{:z.4f}°", _arcseconds, 0.02),
    # The requirement at a port is ±11.5″, and the rod's lever is shorter at Cassegrain.
    _Measure("Tilt", "M3.Tilt.Angle", lambda s: s.truth.tilt_deg, "{:z.4f}°", _arcseconds, 0.004),
    # A tenth of the way to the clutch's peak.
    _Measure("ABL's lead", OFFSET, lambda s: s.offset_deg, "{:z.2f}°", "{:+z.2f}°".format, 0.25),
)
BELIEFS = (*(measure.path for measure in _MEASURES), _PRELOADED)


class Comparison:
    def __init__(self) -> None:
        with card("Truth and belief", "comparison"):
            with Tag("table"):
                with Tag("tr"):
                    for heading in ("", "Truth", "Controller", "Off by"):
                        Tag("th", text=heading, scope="col")
                self._rows = [_Row(measure.caption) for measure in _MEASURES]
                self._preloaded = _Row("Preloaded")
            self._harm = Tag("p", "help")

    def show(self, scene: Scene, beliefs: Mapping[str, Any]) -> None:
        truth = scene.truth
        # The two are read a moment apart, so they can be compared only at rest.
        still = not truth.motors_powered
        for measure, row in zip(_MEASURES, self._rows, strict=True):
            true, believed = measure.truth(scene), beliefs[measure.path]
            if believed is None:
                row.show(measure.value.format(true), "unknown")
                continue
            off = believed - true
            verdict = measure.difference(off) if still else "moving"
            wrong = still and abs(off) > measure.sound
            row.show(measure.value.format(true), measure.value.format(believed), verdict, wrong=wrong)
        believed = beliefs[_PRELOADED]
        wrong = still and bool(believed) and not scene.preloaded
        self._preloaded.show(_word(scene.preloaded), _word(believed), "wrong" if wrong else "", wrong=wrong)
        slips, hits = truth.limiter_slips, truth.hard_stop_hits
        self._harm.show(f"Torque limiter slips: {slips}. Hard stop hits: {hits}.")


class _Row:
    def __init__(self, caption: str) -> None:
        with Tag("tr") as self._row:
            Tag("th", text=caption, scope="row")
            self._cells = [Tag("td") for _ in range(3)]

    def show(self, truth: str, belief: str, verdict: str = "", *, wrong: bool = False) -> None:
        self._row.show(data_wrong=wrong)
        for cell, text in zip(
            self._cells, (truth, belief, f"▲ {verdict}" if wrong else verdict), strict=True
        ):
            cell.show(text)


def _word(value: bool | None) -> str:
    return "unknown" if value is None else "yes" if value else "no"
