"""The findings as a web page, with each motor's answer to a step of speed."""

from collections.abc import Sequence

from controller.mechanism.api.snapshot import StepResponse
from controller.tools.commissioning.findings import Finding
from controller.tools.commissioning.speed_loop import times_s
from controller.tools.report.page import Page, Verdict
from controller.tools.report.plots import Chart, Curve


def render(findings: Sequence[Finding], responses: Sequence[StepResponse], *, simulated: bool) -> str:
    page = Page("Commissioning", "Simulated machine" if simulated else "")
    rows = (
        (
            each.name,
            each.result if each.result == "unchecked" else Verdict(each.result, not each.bad),
            each.detail,
        )
        for each in findings
    )
    page.table(("Check", "Result", "Found"), rows)
    if responses:
        page.heading("Speed loops")
        page.paragraph(
            "Each motor's speed after a step, as the mean of all steps up and down. 0 % is the speed before "
            "the step. A good loop reaches 100 % within a tenth of a second, and stays there. The delay of "
            "the serial line is part of these curves."
        )
        page.plot("Time after the step (ms)", *map(_chart, responses))
    return page.html()


def _chart(response: StepResponse) -> Chart:
    times_ms = [1000 * time_s for time_s in times_s(response)]
    return Chart(
        f"{response.motor}: % of {response.step_rpm:.0f} rpm",
        (
            Curve("measured", times_ms, [100 * share for share in response.shares]),
            Curve("asked for", (0, 0, times_ms[-1]), (0, 100, 100), "dashed"),
        ),
    )
