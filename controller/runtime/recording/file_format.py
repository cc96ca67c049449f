"""A recording's format: gzipped JSON lines. A `Header`, then each `Segment` followed by its `Frame`s."""

import dataclasses
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, TypeAdapter

from controller.durable import read_at_most
from controller.mechanism.api.alarms import ALARMS, Alarm, Severity
from controller.mechanism.api.commands import Command
from controller.mechanism.api.io import Inputs, Outputs
from controller.mechanism.api.snapshot import State
from controller.mechanism.checkpoint import Checkpoint
from controller.runtime.recording.names import SUFFIX
from controller.runtime.state.as_json import named
from controller.settings.schema import Settings

FORMAT = "m3-recording"
VERSION = 3
"""Earlier versions lack some commands, and some fields, which then have their defaults."""
GZIP_WINDOW = 31

# The recorder keeps 31,000 scans at most, in some 40 gzip members: 3 MB, or 25 MB unpacked.
MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 150_000_000
MAX_LINES = 50_000
MAX_MEMBERS = 1000
MAX_LINE_BYTES = 4_000_000
MAX_LINE_VALUES = 20_000
"""A scan has about 100, and the largest configuration 1,400."""
_CHUNK_BYTES = 1 << 16


class RecordingError(Exception):
    """The file cannot be replayed. The message says why."""


class Header(NamedTuple):
    reason: str
    saved: str
    """UTC, in ISO 8601."""
    simulated: bool
    release: str


class Segment(NamedTuple):
    settings: Settings
    checkpoint: Checkpoint | None
    """None if the core was not at rest: the segment then continues the one before."""


class Frame(NamedTuple):
    """One scan. Its tuples are stored as arrays, so a new field goes last and has a default."""

    dt_s: float
    inputs: Inputs
    commands: Sequence[Any]
    outputs: Outputs | None
    """None if the core raised an exception."""
    state: State
    alarms: tuple[Alarm, ...]

    @property
    def faults(self) -> list[Alarm]:
        """Those of the alarms that this release knows as faults."""
        known = (alarm for alarm in self.alarms if alarm.name in ALARMS)
        return [alarm for alarm in known if ALARMS[alarm.name].severity is Severity.FAULT]


def _plain(value: object) -> object:
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        return {"command": type(value).__name__, **vars(value)}
    raise TypeError(f"a recording cannot hold a {type(value).__name__}")


_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=_plain).encode


def encode(entry: Header | Segment | Frame) -> bytes:
    if isinstance(entry, Frame):
        return _encode(entry).encode() + b"\n"
    stamp = {"format": FORMAT, "version": VERSION} if isinstance(entry, Header) else {}
    return _encode(stamp | named(entry)).encode() + b"\n"


def read(
    path: Path, progress: Callable[[float], object] = bool, last_lines: int = MAX_LINES
) -> tuple[Header, Iterator[Segment | Frame]]:
    """Both this call and the iterator raise `RecordingError`. `progress` hears the share that is read.

    Before the `last_lines`, scans without a command are passed over.
    """
    documents = _documents(path, progress, last_lines)
    _, first = next(documents, (0, None))
    if not isinstance(first, dict) or first.pop("format", None) != FORMAT:
        raise _not_a_recording(path)
    if (version := first.pop("version", None)) not in range(1, VERSION + 1):
        raise RecordingError(
            f"{path} has format version {version!r:.20}, this release reads up to {VERSION}: "
            "upgrade m3-deviator"
        )
    try:
        return TypeAdapter(Header).validate_python(first), _entries(documents, path)
    except ValueError:
        raise _not_a_recording(path) from None


def _not_a_recording(path: Path) -> RecordingError:
    return RecordingError(
        f"{path} is not a recording: take a {SUFFIX} file from the state folder's recordings"
    )


def _documents(path: Path, progress: Callable[[float], object], last_lines: int) -> Iterator[tuple[int, Any]]:
    """Each with its line's number."""
    try:
        packed = read_at_most(path, MAX_BYTES)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None
    # Unpacking is quick and parsing is slow, so a file is measured whole before any of it is parsed.
    total = sum(1 for _ in _lines(packed, path))
    for number, line in enumerate(_lines(packed, path), start=1):
        if number <= total - last_lines and line.startswith(b"[") and b'"command"' not in line:
            continue
        if line.count(b",") + line.count(b"[") > MAX_LINE_VALUES:
            raise _too_large(path, f"{MAX_LINE_VALUES:,} values in line {number}")
        try:
            document = json.loads(line)
        except (ValueError, RecursionError):
            raise _damaged(path, number) from None
        yield number, document
        progress(number / total)


def _lines(packed: bytes, path: Path) -> Iterator[bytes]:
    number, size_bytes, line = 0, 0, bytearray()
    try:
        for chunk in _unpacked(packed, path):
            *ends, rest = chunk.split(b"\n")
            if (size_bytes := size_bytes + len(chunk)) > MAX_UNPACKED_BYTES:
                raise _too_large(path, f"{MAX_UNPACKED_BYTES / 1e6:g} MB unpacked")
            for end in ends:
                if (number := number + 1) > MAX_LINES:
                    raise _too_large(path, f"{MAX_LINES:,} lines")
                yield bytes(line) + end
                line.clear()
            line += rest
            if len(line) > MAX_LINE_BYTES:
                raise _too_large(path, f"{MAX_LINE_BYTES / 1e6:g} MB in line {number + 1}")
    except (zlib.error, EOFError):
        raise _damaged(path, number + 1) from None
    if line:
        yield bytes(line)


def _unpacked(packed: bytes, path: Path) -> Iterator[bytes]:
    """`gzip.open` would spend minutes on a file of empty members, without a word to its caller."""
    unpacker, members = zlib.decompressobj(GZIP_WINDOW), 1
    for start in range(0, len(packed), _CHUNK_BYTES):
        waiting = packed[start : start + _CHUNK_BYTES]
        while waiting:
            if unpacker.eof:
                if not (waiting := waiting.lstrip(b"\0")):  # gzip allows padding
                    break
                if (members := members + 1) > MAX_MEMBERS:
                    raise _too_large(path, f"{MAX_MEMBERS:,} gzip members")
                unpacker = zlib.decompressobj(GZIP_WINDOW)
            yield unpacker.decompress(waiting, _CHUNK_BYTES)
            waiting = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
    if not unpacker.eof:
        raise EOFError


def _damaged(path: Path, number: int) -> RecordingError:
    if number <= 1:
        return _not_a_recording(path)
    return RecordingError(f"{path} is cut short or damaged near line {number}: copy it again")


def _too_large(path: Path, limit: str) -> RecordingError:
    return RecordingError(
        f"{path} has over {limit}, more than any recording: check that it is the right file"
    )


def _entries(documents: Iterator[tuple[int, Any]], path: Path) -> Iterator[Segment | Frame]:
    # A field that has been renamed must not be passed over, and leave its default in its place.
    segments, frames = TypeAdapter(Segment, config=ConfigDict(extra="forbid")), TypeAdapter(Frame)
    commands = {kind.__name__: TypeAdapter(kind) for kind in get_args(Command)}
    for number, document in documents:
        try:
            if isinstance(document, dict):
                yield segments.validate_python(document)
            else:
                frame = frames.validate_python(document)
                given = tuple(
                    commands[fields["command"]].validate_python(fields) for fields in frame.commands
                )
                yield frame._replace(commands=given)
        except (ValueError, TypeError, KeyError):
            raise RecordingError(
                f"line {number} of {path} does not fit this release: replay it with the one that wrote it"
            ) from None
