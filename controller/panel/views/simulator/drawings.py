"""The magnetic clutch and the backlash, as they truly stand. Angles are at the mirror."""

import math

from controller.panel.simulator_link import Scene
from controller.panel.tags import Tag

_POLE_PAIRS = 6
_RING_X, _OUTER_RADIUS, _INNER_RADIUS = 62, 47, 34
_CURVE_X, _CURVE_HALF_WIDTH, _CURVE_HALF_HEIGHT = 222, 74, 38
_VIEW_BOX = "0 -72 300 150"

_HALF_GAP = 22
"""How far the wheel is drawn from the middle when a flank touches, however small the backlash is."""
_TOOTH_PITCH = 150
_ARROW_PER_NM, _LONGEST_ARROW = 6, 100


class Clutch:
    """Its two rings of magnets, and the torque against their twist."""

    def __init__(self) -> None:
        with Tag("figure", "card", aria_label="Clutch"):
            self._torque = _caption("Clutch")
            with Tag("svg", viewBox=_VIEW_BOX, role="img", aria_label="The clutch's rings and its torque"):
                with Tag("g", transform=f"translate({_RING_X})"):
                    with Tag("g") as self._outer:
                        _ring(_OUTER_RADIUS)
                        Tag("path", "pointer", d=f"M0 {-_OUTER_RADIUS - 6}l-5 -9h10Z")
                    _ring(_INNER_RADIUS)
                    Tag("path", "pointer", d=f"M0 {-_INNER_RADIUS + 6}l-5 9h10Z")
                    _label("wheel", 0, 6)
                    _label("ABL", 0, 70)
                with Tag("g", transform=f"translate({_CURVE_X})"):
                    Tag("path", "cross", d=f"M{-_CURVE_HALF_WIDTH} 0H{_CURVE_HALF_WIDTH}M0 -46V46")
                    self._curve = Tag("path", "torque")
                    self._belief = Tag("path", "belief", d="M0 -50V46")
                    self._point = Tag("circle", "pointer", r=6)
                    self._ends = (
                        _label("", -_CURVE_HALF_WIDTH, 70, "start"),
                        _label("", _CURVE_HALF_WIDTH, 70, "end"),
                    )
                    _label("twist", 0, 70)
            self._note = Tag("p", "help")

    def show(self, scene: Scene, believed_offset_deg: float | None) -> None:
        truth, period_deg = scene.truth, scene.clutch_period_deg

        def x(angle_deg: float) -> float:
            return round(2 * _CURVE_HALF_WIDTH * math.remainder(angle_deg, period_deg) / period_deg, 1)

        def y(torque_nm: float) -> float:
            return round(-_CURVE_HALF_HEIGHT * torque_nm / (truth.clutch_peak_nm or 1), 1)

        step = 2 * _CURVE_HALF_WIDTH / (len(scene.clutch_curve_nm) - 1)
        points = (f"{i * step - _CURVE_HALF_WIDTH:.1f} {y(nm)}" for i, nm in enumerate(scene.clutch_curve_nm))
        self._curve.show(d=f"M{'L'.join(points)}")
        self._point.show(cx=x(scene.twist_deg), cy=y(truth.clutch_nm))
        self._belief.show(
            transform=f"translate({x(believed_offset_deg or 0)})", data_off=believed_offset_deg is None
        )
        self._outer.show(transform=f"rotate({scene.twist_deg / period_deg * 360 / _POLE_PAIRS:z.1f})")
        for end, sign in zip(self._ends, "−+", strict=True):
            end.show(f"{sign}{period_deg / 2:g}°")
        self._torque.show(f"{truth.clutch_nm:z.1f} of {truth.clutch_peak_nm:.1f} Nm")
        belief = "" if believed_offset_deg is None else " Dashes: the controller's belief."
        self._note.show(f"ABL twists it by {scene.twist_deg:z.2f}°.{belief}")


class Backlash:
    """One tooth of POS's pinion between two of the wheel's. The gap stands for all the play in its gears."""

    def __init__(self) -> None:
        with Tag("figure", "card", aria_label="Backlash"):
            self._width = _caption("Backlash")
            with Tag("svg", viewBox="-150 -72 300 150", role="img", aria_label="POS's tooth in the wheel"):
                with Tag("g") as self._wheel:
                    Tag("path", "teeth", d=_wheel_outline())
                    _label("wheel", 0, 56)
                    self._push = Tag("path", "push")
                Tag("path", "tooth", d="M-70 -72V-46H-32L-14 20H14L32 -46H70V-72")
                _label("POS", 0, -50)
            self._note = Tag("p", "help")

    def show(self, scene: Scene) -> None:
        preload_nm, place = scene.truth.preload_nm, max(-1.0, min(1.0, scene.place_in_backlash))
        self._width.show(f"{scene.backlash_deg:.2f}°")
        self._wheel.show(transform=f"translate({place * _HALF_GAP:z.1f})")
        length = min(abs(preload_nm) * _ARROW_PER_NM, _LONGEST_ARROW)
        self._push.show(
            d=f"M{-30 - length:.0f} 51H-30m-9 -7l9 7l-9 7",
            transform=f"scale({math.copysign(1, preload_nm):g} 1)",
            data_off=abs(preload_nm) < 1,
        )
        if scene.preloaded:
            self._note.show(f"The clutch presses the wheel against POS, with {preload_nm:.0f} Nm.")
        elif abs(place) < 1:
            self._note.show("The wheel is loose: it may stand anywhere in the gap.")
        elif place < 0:
            self._note.show("The wheel lies on the wrong side of POS's tooth.")
        else:
            self._note.show("The wheel touches POS, but the clutch does not hold it there.")


def _caption(name: str) -> Tag:
    with Tag("figcaption"):
        Tag("span", text=name)
        return Tag("b")


def _label(text: str, x: float, y: float, anchor: str = "middle") -> Tag:
    return Tag("text", text=text, x=x, y=y, text_anchor=anchor)


def _ring(radius: int) -> None:
    """A dash is a north pole, and the gap after it a south pole."""
    Tag("circle", "south", r=radius)
    Tag("circle", "north", r=radius, pathLength=2 * _POLE_PAIRS, transform="rotate(-105)")


def _wheel_outline() -> str:
    """Flanks that meet the pinion's when the wheel is `_HALF_GAP` to either side."""
    tip, root = 29.5 + _HALF_GAP, 12 + _HALF_GAP
    gaps = (f"H{x - tip}L{x - root} 28H{x + root}L{x + tip} -36" for x in (-_TOOTH_PITCH, 0, _TOOTH_PITCH))
    return f"M-240 -36{''.join(gaps)}H240V74H-240Z"
