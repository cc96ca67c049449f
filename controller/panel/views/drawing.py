"""The mirror and the beam, from above and from the side. The angles are true; the sizes are not to scale."""

import math
from collections.abc import Sequence

from controller.client import State, Status
from controller.panel import wording
from controller.panel.link import Position
from controller.panel.tags import Tag

Point = tuple[float, float]

_PORT_TILT_DEG = 45.0
_NEAR_DEG = 1.0
_LABEL_LENGTH = 14

_TUBE_RADIUS = 84
_BEAM_HALF_WIDTH = 17
_MIRROR_LENGTH = 76
_SKY_Y, _PORT_X, _CASSEGRAIN_Y = -92, 112, 118
# The mirror hangs from its upper edge: clear of the beam at 0°, and centred on the axis at 45°.
_HINGE = -_MIRROR_LENGTH / 2 * math.sqrt(0.5)


class FromAbove:
    """Down the tube. The rotation counts anticlockwise, from the right."""

    def __init__(self) -> None:
        self._drawn: Sequence[Position] = ()
        self._ports: dict[str, Tag] = {}
        with Tag("figure", "card"):
            self._angle = _caption("From above", "Rotation")
            with Tag("svg", viewBox="-215 -124 430 248", role="img", aria_label="The mirror from above"):
                Tag("circle", "tube", r=_TUBE_RADIUS)
                self._port_layer = Tag("g")
                with Tag("g", "turning") as self._turning:
                    Tag("circle", "wheel", r=36)
                    self._aim = Tag("path", "aim", d=f"M36 0H{_TUBE_RADIUS - 4}m-9 -6l9 6l-9 6")
                    self._mirror = Tag("ellipse", "glass", ry=24)
                    self._beam = Tag("polygon", "beam", points=f"0,-17 {_TUBE_RADIUS + 8},0 0,17")
                self._spot = Tag("circle", "beam", r=_BEAM_HALF_WIDTH)

    def show(self, status: Status, positions: Sequence[Position]) -> None:
        if positions != self._drawn:
            self._drawn = positions
            self._port_layer.clear()
            with self._port_layer:
                self._ports = {
                    each.name: _port_on_tube(each.name, each.rotation_deg)
                    for each in positions
                    if each.rotation_deg is not None
                }
        for name, port in self._ports.items():
            port.show(data_mark=_mark(name, status))
        rotation_deg, tilt_deg = status.rotation_deg, status.tilt_deg
        self._angle.show(wording.degrees(rotation_deg))
        self._turning.show(
            style=f"transform: rotate({-(rotation_deg or 0):z.1f}deg)", data_off=rotation_deg is None
        )
        reach = _MIRROR_LENGTH / 2 * math.sin(math.radians(_PORT_TILT_DEG if tilt_deg is None else tilt_deg))
        self._mirror.show(
            cx=round(_HINGE + reach, 1), rx=round(max(reach, 3), 1), data_unknown=tilt_deg is None
        )
        reflects = tilt_deg is not None and abs(tilt_deg - _PORT_TILT_DEG) < _NEAR_DEG
        self._beam.show(data_off=not reflects)
        self._aim.show(data_off=reflects)
        self._spot.show(data_off=tilt_deg is None)


class FromTheSide:
    """A cut through the optical axis and the direction that the mirror faces."""

    def __init__(self) -> None:
        with Tag("figure", "card"):
            self._angle = _caption("From the side", "Tilt")
            with Tag("svg", viewBox="-175 -112 350 248", role="img", aria_label="The mirror from the side"):
                self._build_telescope()
                with Tag("g") as self._facing:
                    self._beam = Tag("path", "beam")
                    with Tag("g") as self._swinging:
                        self._mirror = Tag("rect", "glass", x=-9, y=0, width=9, height=_MIRROR_LENGTH, rx=2)
                    Tag("circle", "wheel", cx=_HINGE, cy=_HINGE, r=4)
                self._m3 = Tag("text", "aside", "M3", y=round(_HINGE) - 4, text_anchor="middle")

    def _build_telescope(self) -> None:
        Tag("path", "primary-mirror", d="M-104 56Q-64 68 -24 70V84H-104ZM104 56Q64 68 24 70V84H104Z")
        Tag("text", "aside", "M1", x=-104, y=102)
        Tag("text", "aside", "from M2", x=0, y=_SKY_Y - 7, text_anchor="middle")
        Tag("path", "axis", d=f"M0 {_SKY_Y}V{_CASSEGRAIN_Y}M{-_PORT_X} 0H{_PORT_X}")
        with Tag("g", "port") as self._port:
            Tag("rect", x=-7, y=-15, width=14, height=30, rx=3)
            self._port_name = Tag("text", y=-25, text_anchor="middle")
        with Tag("g", "port") as self._below:
            Tag("rect", x=-15, y=_CASSEGRAIN_Y, width=30, height=14, rx=3)
            self._below_name = Tag("text", x=24, y=_CASSEGRAIN_Y + 12)

    def show(self, status: Status, positions: Sequence[Position]) -> None:
        tilt_deg = status.tilt_deg
        self._angle.show(wording.degrees(tilt_deg))
        # The beam leaves to the left when it does so in the view from above.
        side = -1 if math.cos(math.radians(status.rotation_deg or 0)) < -0.5 else 1
        self._facing.show(transform=f"scale({side} 1)")
        self._port.show(transform=f"translate({side * (_PORT_X + 7)})")
        self._m3.show(x=side * round(_HINGE - 24))
        drawn_deg = _PORT_TILT_DEG / 2 if tilt_deg is None else tilt_deg
        self._swinging.show(transform=f"translate({_HINGE:.1f} {_HINGE:.1f}) rotate({-drawn_deg:z.1f})")
        self._mirror.show(data_unknown=tilt_deg is None)
        self._beam.show(d="" if tilt_deg is None else "".join(map(_outline, beam_from_the_side(tilt_deg))))
        faced = [each.name for each in positions if _faces(each, status.rotation_deg)]
        folded = [each.name for each in positions if abs(each.tilt_deg) < _NEAR_DEG]
        for names, port, label in (
            (faced, self._port, self._port_name),
            (folded, self._below, self._below_name),
        ):
            name = status.focus if status.focus and status.focus in names else next(iter(names), "")
            port.show(data_mark=_mark(name, status), data_off=not name)
            label.show(_short(name))


def beam_from_the_side(tilt_deg: float) -> list[list[Point]]:
    """Polygons of light, with y downward. The last point of one that leaves the mirror is its focus."""
    tilt = math.radians(tilt_deg)
    left, right = -_BEAM_HALF_WIDTH, _BEAM_HALF_WIDTH
    edge = min(max(_HINGE + _MIRROR_LENGTH * math.sin(tilt), left), right)
    polygons: list[list[Point]] = []
    if edge > left:
        first, last = ((x, _HINGE + (x - _HINGE) / math.tan(tilt)) for x in (left, edge))
        across, down = math.sin(2 * tilt), math.cos(2 * tilt)
        x, y = (first[0] + last[0]) / 2, (first[1] + last[1]) / 2
        length = min(_PORT_X, (64 - y) / max(down, 0.01))  # Stray light ends on the primary.
        polygons.append([(left, _SKY_Y), (edge, _SKY_Y), last, first])
        polygons.append([last, first, (x + length * across, y + length * down)])
    if edge < right:
        polygons.append([(edge, 0), (edge, _SKY_Y), (right, _SKY_Y), (right, 0), (0, _CASSEGRAIN_Y)])
    return polygons


def _outline(polygon: list[Point]) -> str:
    return "M" + "L".join(f"{x:z.1f} {y:z.1f}" for x, y in polygon) + "Z"


def _faces(position: Position, rotation_deg: float | None) -> bool:
    if position.rotation_deg is None or rotation_deg is None:
        return False
    return max(abs(position.rotation_deg - rotation_deg), abs(position.tilt_deg - _PORT_TILT_DEG)) < _NEAR_DEG


def _caption(side: str, axis: str) -> Tag:
    with Tag("figcaption"):
        Tag("span", text=side)
        with Tag("span", text=f"{axis} "):
            return Tag("b", text="unknown")


def _port_on_tube(name: str, rotation_deg: float) -> Tag:
    across, up = math.cos(math.radians(rotation_deg)), math.sin(math.radians(rotation_deg))
    anchor = "start" if across > 0.3 else "end" if across < -0.3 else "middle"
    x, y = (_TUBE_RADIUS + 23) * across, 5 - (_TUBE_RADIUS + 27) * up
    with Tag("g", "port") as port:
        Tag(
            "rect",
            x=_TUBE_RADIUS,
            y=-15,
            width=14,
            height=30,
            rx=3,
            transform=f"rotate({-rotation_deg:z.1f})",
        )
        Tag("text", text=_short(name), x=round(x), y=round(y), text_anchor=anchor)
    return port


def _mark(name: str, status: Status) -> str:
    if name == status.focus:
        return "here" if status.in_position else "target"
    return "target" if status.state is State.MOVING and name == status.requested_focus else ""


def _short(name: str) -> str:
    text = wording.title(name)
    return text if len(text) <= _LABEL_LENGTH else f"{text[: _LABEL_LENGTH - 1]}…"
