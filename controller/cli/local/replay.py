"""`m3 replay`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, Json, StateDir, fail, print_json, say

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
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", show_default="the newest in the state folder", help="A recording."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", show_default="beside the recording", help="The page of plots."
        ),
    ] = None,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    json: Json = False,
) -> None:
    """Plot a recording, such as that of the last fault, as a web page.

    It runs the control logic again on the recorded inputs, and exits 1 if that now acts differently.
    """
    from controller.runtime import replay as replaying
    from controller.runtime.recording.file_format import RecordingError
    from controller.tools.report.replay import Trace, verdict

    file = file or _newest(state_dir)
    trace, progress = Trace(), _Progress()
    try:
        result = replaying.replay(file, trace, progress)
    except RecordingError as error:
        fail(error, Exit.USAGE)
    page = output or file.with_suffix(".html")
    if page.exists() and page.samefile(file):
        fail(f"The page would overwrite the recording {file}. Name another file with --output.", Exit.USAGE)
    outcome = verdict(result)
    if not json:
        say(outcome.text)
    if progress.was_shown:
        say("Drawing the plots", err=True)
    try:
        page.write_text(trace.page(file.name, result).html(), encoding="utf-8")
    except OSError as error:
        fail(f"Cannot write {page}: {error.strerror}. Name another file with --output.", Exit.USAGE)
    if json:
        counts = {"scans": result.scans, "compared": result.compared}
        difference = result.difference and result.difference._asdict()
        print_json({**result.header._asdict(), **counts, "difference": difference, "html": page})
    else:
        say(f"Plots: {page}")
    raise typer.Exit(Exit.DONE if outcome.good else Exit.FAILED)


def _newest(state_dir: Path) -> Path:
    from controller.runtime.recording.names import SUFFIX
    from controller.runtime.state.folder import RECORDINGS

    folder = state_dir.expanduser() / RECORDINGS
    try:
        files = [path for path in folder.iterdir() if path.suffix == SUFFIX]
        newest = max(files, key=lambda path: (path.stat().st_mtime, path.name), default=None)
    except FileNotFoundError:
        newest = None
    except OSError as error:
        fail(f"Cannot read {folder}: {error.strerror}. Name a recording, or another --state-dir.", Exit.USAGE)
    if newest is None:
        advice = "`m3 record` saves one. If the controller stores elsewhere, give its --state-dir."
        fail(f"There is no recording in {folder}. {advice}", Exit.USAGE)
    say(f"The newest recording is {newest}.", err=True)
    return newest
