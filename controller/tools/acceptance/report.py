"""The acceptance run as one HTML page."""

from collections.abc import Sequence
from datetime import datetime

from controller.tools.acceptance.record import Move, Record
from controller.tools.acceptance.requirements import preload_nm, sky_error_arcsec
from controller.tools.acceptance.results import Results
from controller.tools.acceptance.run import AVERAGED_S, REST_S
from controller.tools.report.page import Page, Verdict
from controller.tools.report.plots import Chart, Curve

_LIMITS = (
    "No star was observed. The run reads the encoder and the scale, on which the controller closes its own "
    "loops, so it cannot see their errors, flexure between them and the mirror, or a port that was taught "
    "wrongly. Pointing on sky is inferred from them, and the preload from ABL's current with the data "
    "sheets' efficiencies. All of it holds for the elevation at which the telescope stood. Durations are the "
    "machine's seconds."
)


def render(results: Results) -> str:
    record = results.record
    machine = f"SIMULATED machine, at up to {record.time_scale:g} times real time" if record.simulated else ""
    about = (
        f"{datetime.fromisoformat(record.started):%Y-%m-%d %H:%M} UTC",
        record.url,
        f"controller {record.release}",
    )
    page = Page(
        "Acceptance run (simulated)" if record.simulated else "Acceptance run",
        " · ".join(filter(None, (machine, *about))),
    )
    page.paragraph(Verdict(results.verdict, results.passed))
    for failure in record.failures:
        page.paragraph(Verdict(failure, good=False))
    _requirements(page, results)
    _figures(page, results)
    _homings(page, record)
    _clutch(page, record)
    _tour(page, record)
    for number, move in enumerate(record.moves, 1):
        page.heading(f"Move {number}: {move.origin} to {move.target}")
        _plot_move(page, move)
    return page.html()


def _requirements(page: Page, results: Results) -> None:
    page.heading("Requirements")
    page.table(
        ["Requirement", "Limit", "Measured", "Result", "How"],
        [
            (
                *map(_unbroken, (each.title, each.limit_text, each.measured_text)),
                each.result if each.result == "incomplete" else Verdict(each.result, each.result == "pass"),
                each.method,
            )
            for each in results.requirements
        ],
    )
    page.paragraph(_LIMITS)


def _figures(page: Page, results: Results) -> None:
    page.heading("Wear")
    if results.baseline:
        page.paragraph(f"{results.comparison_text} Currents also follow the temperature and the elevation.")
        page.table(["Figure", "Then", "Now", "Change"], [change.cells for change in results.changes])
    else:
        page.paragraph("These have no limits. Give this run's JSON file to a later run's --compare.")
        page.table(
            ["Figure", "Median"], [(each.title, each.text(each.value)) for each in results.figures.values()]
        )


def _homings(page: Page, record: Record) -> None:
    if not record.homings:
        return
    page.heading("Homing")
    zeros_um = dict(enumerate(record.zeros_um, 1))
    page.table(
        ["Homing", "Zero, from the first (µm)", "Switch to stop (mm)", "Friction (mA)", "Zero's error (µm)"],
        [
            (
                number,
                _signed(zeros_um.get(number)),
                f"{each.switch_to_stop_mm:.3f}",
                f"{each.friction_ma:.0f}",
                _error_bar(each.zero_error_um, 2),
            )
            for number, each in enumerate(record.homings, 1)
        ],
    )


def _clutch(page: Page, record: Record) -> None:
    if not record.clutch_curves:
        return
    page.heading("Clutch")
    page.table(
        ["Curve", "Amplitude (mA)", "Friction (mA)", "Backlash (°)", "Residual (mA)", "Zero's error (°)"],
        [
            (
                n,
                f"{c.amplitude_ma:.1f}",
                f"{c.friction_ma:.1f}",
                f"{c.backlash_deg:z.2f}",
                f"{c.residual_ma:.1f}",
                _error_bar(c.zero_error_deg, 3),
            )
            for n, c in enumerate(record.clutch_curves, 1)
        ],
    )
    page.paragraph("The last curve. Each direction is fitted around its peak, where ABL drives the clutch.")
    curve = record.clutch_curves[-1]
    curves = [
        line
        for way, sweep in (("forward", curve.forward), ("backward", curve.backward))
        for line in (
            Curve(way, sweep.angle_deg, sweep.current_ma, "dots"),
            Curve(f"{way}, fit", sweep.angle_deg, sweep.fit_ma),
        )
    ]
    page.plot("The clutch's angle from its zero (°)", Chart("ABL's current (mA)", curves))


def _tour(page: Page, record: Record) -> None:
    if not record.moves:
        return
    page.heading("Tour")
    left_out = f" Not visited: {', '.join(record.left_out)}." if record.left_out else ""
    page.paragraph(
        f"Errors are means over the last {AVERAGED_S:g} s of a rest of {REST_S:g} s with the motors off."
        f"{left_out} The plots below are "
        "sampled over the network, at most every 0.1 s, so they may miss a short peak."
    )
    header = [
        "Move",
        "To",
        "Time (s)",
        "Rotation (″)",
        "Tilt (″)",
        "Stage (µm)",
        "On sky (″)",
        "Preload (Nm)",
        "",
    ]
    page.table(
        header,
        [(number, move.target, *_arrival(record, move)) for number, move in enumerate(record.moves, 1)],
    )


def _arrival(record: Record, move: Move) -> Sequence[object]:
    if (arrival := move.arrival) is None:
        return (*[""] * 6, Verdict("not finished", good=False))
    sky_arcsec = sky_error_arcsec(record, arrival)
    return (
        f"{arrival.duration_s:.1f}",
        *map(_signed, (arrival.rotation_error_arcsec, arrival.tilt_error_arcsec, arrival.stage_error_um)),
        "" if sky_arcsec is None else f"{sky_arcsec:.2f}",
        f"{preload_nm(record, arrival):.1f}",
        Verdict("holds" if arrival.holding else "does not hold", arrival.holding),
    )


def _plot_move(page: Page, move: Move) -> None:
    def curve(label: str, column: str, factor: float = 1.0) -> Curve:
        values = [None if value is None else value * factor for value in move.trace[column]]
        return Curve(label, [time_s or 0.0 for time_s in move.trace["time_s"]], values)

    tilt_error = Chart("Stage's following error (µm)", [curve("tilt", "tilt_error_mm", 1000)])
    page.plot(
        "Time (s)",
        Chart("Position (°)", [curve("rotation", "rotation_deg"), curve("tilt", "tilt_deg")]),
        Chart("Rotation's following error (″)", [curve("rotation", "rotation_error_deg", 3600)]),
        *([tilt_error] if any(move.trace["tilt_speed_mm_s"]) else []),
        Chart("Current (mA)", [curve("POS", "pos_ma"), curve("tilt", "tilt_ma"), curve("ABL", "abl_ma")]),
    )


def _signed(value: float | None) -> str:
    return "" if value is None else f"{value:+z.2f}"


def _error_bar(value: float | None, decimals: int) -> str:
    return "" if value is None else f"±{value:.{decimals}f}"


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")
