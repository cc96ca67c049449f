"""Two instruments, each a process of its own: `bare`, and `tap FOLDER KEY=VALUE...`."""

import asyncio
import json
import signal
import sys
import time
from pathlib import Path
from unittest import mock

from controller.cli.local.bench_start import serve_bench
from controller.runtime.scan.timing import Pace
from drivers.protocols import SCAN_S
from simulator.devices.drive import Drive

SPEEDS_FILE = "speeds.json"


async def _bare_loop() -> None:
    """The scan's own pacing with nothing to do. SIGUSR1 prints how many periods it ran and missed."""
    pace = Pace(SCAN_S, time.monotonic(), virtual=False)
    asyncio.get_running_loop().add_signal_handler(
        signal.SIGUSR1, lambda: print(pace.scans, pace.missed, flush=True)
    )
    print("Ready", flush=True)
    while True:
        now_s = time.monotonic()
        pace.scanned(now_s, now_s)
        await asyncio.sleep(pace.deadline_s - time.monotonic())


def _tapped_machine(folder: Path, keys: dict[str, str]) -> None:
    """`m3 sim run`, which at its end writes out when POS's drive took each `V`."""
    speeds: list[tuple[float, int]] = []
    set_speed = Drive.set_speed

    def noting(drive: Drive, rpm: int, now_s: float) -> None:
        if drive.name == "pos":
            speeds.append((time.monotonic(), rpm))
        set_speed(drive, rpm, now_s)

    with mock.patch.object(Drive, "set_speed", noting):
        asyncio.run(serve_bench(folder, keys, {}, None))
    (folder / SPEEDS_FILE).write_text(json.dumps(speeds))


if __name__ == "__main__":
    if sys.argv[1] == "bare":
        asyncio.run(_bare_loop())
    else:
        _tapped_machine(Path(sys.argv[2]), dict(key.split("=") for key in sys.argv[3:]))
