"""The flight recorder: the last minutes of scans in memory, and their files in the state folder."""

import gzip
import zlib
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from controller.durable import make_folder, write_atomically
from controller.mechanism.api.commands import Command
from controller.mechanism.api.io import Inputs, Outputs
from controller.mechanism.deviator import Deviator
from controller.runtime.recording.file_format import GZIP_WINDOW, Frame, Header, Segment, encode
from controller.runtime.recording.names import FILE_NAME, KEPT_FILES, ON_REQUEST, SUFFIX

_BATCH_SCANS = 20
"""Encoded together, while the code is in the processor's caches. It holds that scan up for under 1 ms."""
SEGMENT_SCANS = 1000
KEPT_SCANS = 30_000
"""Five minutes: the longest command, and the rest before it."""
KEPT_BYTES = 50_000_000
_RELEASE = version("m3-deviator")


class Recorder:
    """Each segment is compressed as it grows, into one gzip member. Members end to end are a gzip file."""

    def __init__(self) -> None:
        self._closed: deque[tuple[int, bytes]] = deque()
        self._closed_scans = 0
        self._packer = zlib.compressobj(1, wbits=GZIP_WINDOW)
        self._packed = bytearray()
        self._unpacked: list[Frame] = []
        self._scans = 0
        self._scans_since_checkpoint: int | None = None

    def before_scan(self, core: Deviator, at_rest: bool) -> None:
        since = self._scans_since_checkpoint
        full = since is None or self._scans >= SEGMENT_SCANS
        # The rest between two moves may last a single scan, and a replay can only begin there.
        overdue = since is not None and since >= SEGMENT_SCANS and at_rest
        if not full and not overdue:
            return
        checkpoint = core.checkpoint()
        if checkpoint is None and not full:
            return
        self._close_segment()
        self._packed += self._packer.compress(encode(Segment(core.settings, checkpoint)))
        if checkpoint is not None:
            self._scans_since_checkpoint = 0
        elif since is None:
            self._scans_since_checkpoint = SEGMENT_SCANS

    def after_scan(
        self,
        core: Deviator,
        dt_s: float,
        inputs: Inputs,
        commands: Sequence[Command],
        outputs: Outputs | None,
    ) -> None:
        self._unpacked.append(Frame(dt_s, inputs, tuple(commands), outputs, core.state, core.alarms))
        if len(self._unpacked) >= _BATCH_SCANS:
            self._pack()
        self._scans += 1
        self._scans_since_checkpoint = (self._scans_since_checkpoint or 0) + 1

    def contents(self) -> list[bytes]:
        """What `save` needs. Cheap enough for the scan."""
        self._pack()
        return [*(data for _, data in self._closed), bytes(self._packed) + self._packer.copy().flush()]

    def _pack(self) -> None:
        frames, self._unpacked = self._unpacked, []
        self._packed += self._packer.compress(b"".join(map(encode, frames)))

    def _close_segment(self) -> None:
        if not self._scans:
            return
        self._pack()
        self._closed.append((self._scans, bytes(self._packed) + self._packer.flush()))
        self._closed_scans += self._scans
        while self._closed_scans - self._closed[0][0] >= KEPT_SCANS:
            self._closed_scans -= self._closed.popleft()[0]
        self._packer = zlib.compressobj(1, wbits=GZIP_WINDOW)
        self._packed, self._scans = bytearray(), 0


def save(contents: list[bytes], folder: Path, reason: str, *, simulated: bool) -> Path:
    """Write a recording, and drop the oldest. `reason` is one word. Raises `OSError`."""
    now = datetime.now(UTC)
    header = Header(reason, now.isoformat(timespec="seconds"), simulated, _RELEASE)
    path = folder / f"{now:%Y%m%dT%H%M%S.%f}Z-{reason}{SUFFIX}"
    make_folder(folder)
    write_atomically(path, b"".join([gzip.compress(encode(header)), *contents]))
    _drop_oldest(path, requests=reason == ON_REQUEST)
    return path


def _drop_oldest(newest: Path, *, requests: bool) -> None:
    """Only files with a name that `save` gave: to keep one, rename it."""
    room_bytes, room_files = KEPT_BYTES - newest.stat().st_size, KEPT_FILES - 1
    for path in sorted(newest.parent.iterdir(), reverse=True):
        ours = FILE_NAME.fullmatch(path.name)
        if ours and path != newest and (ours["reason"] == ON_REQUEST) == requests:
            room_bytes, room_files = room_bytes - path.stat().st_size, room_files - 1
            if room_bytes < 0 or room_files < 0:
                path.unlink()
