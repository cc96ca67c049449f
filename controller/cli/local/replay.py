"""`m3 replay`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import Exit, Json, fail, print_json, say

QUIET_S = 2.0
"""The longest that the command works without a word."""


class _Progress:
    def __init__(self) -> None:
        self.was_shown = False
        self._last_s = time.monotonic()

    def __call__(self, share: float) -> None:
        if time.monotonic() - self._last_s >= QUIET_S:
            self.was_shown, self._last_s = True, time.monotonic()
            say(f"Replaying: {100 * share:.0f} %", err=True)


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from the state folder's recordings.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", show_default="beside the recording", help="The page of plots."
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Run the core again on a flight recording, and plot it. Exits 1 if an output differs."""
    from controller.runtime import replay as replaying
    from controller.runtime.recording.file_format import RecordingError
    from controller.tools.report.replay import Trace, verdict

    trace, progress = Trace(), _Progress()
    try:
        result = replaying.replay(file, trace, progress)
    except RecordingError as error:
        fail(error, Exit.USAGE)
    page = output or file.with_suffix(".html")
    if page.exists() and page.samefile(file):
        fail(f"the page would overwrite the recording {file}: name another file with --output", Exit.USAGE)
    outcome = verdict(result)
    if not json:
        say(outcome.text)
    if progress.was_shown:
        say("Drawing the plots", err=True)
    try:
        page.write_text(trace.page(file.name, result).html(), encoding="utf-8")
    except OSError as error:
        fail(f"cannot write {page}: {error.strerror}; name another file with --output", Exit.USAGE)
    if json:
        counts = {"scans": result.scans, "compared": result.compared}
        difference = result.difference and result.difference._asdict()
        print_json({**result.header._asdict(), **counts, "difference": difference, "html": page})
    else:
        say(f"Plots: {page}")
    raise typer.Exit(Exit.DONE if outcome.good else Exit.FAILED)
