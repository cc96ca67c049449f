"""A recording's format: gzipped JSON lines. A `Header`, then each `Segment` followed by its `Frame`s."""

import dataclasses
import gzip
import json
import zlib
from collections.abc import Iterator, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, TypeAdapter

from controller.mechanism.api.alarms import Alarm
from controller.mechanism.api.commands import Command
from controller.mechanism.api.io import Inputs, Outputs
from controller.mechanism.api.memory import Checkpoint
from controller.mechanism.api.snapshot import State
from controller.runtime.state.as_json import named
from controller.settings.schema import Settings

FORMAT = "m3-recording"
VERSION = 1
SUFFIX = ".m3rec"
_MAX_LINE_BYTES = 1 << 22
_MAX_LINES = 200_000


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


def read(path: Path) -> tuple[Header, Iterator[Segment | Frame]]:
    """Both this call and the iterator raise `RecordingError`."""
    documents = _documents(path)
    first = next(documents, None)
    if not isinstance(first, dict) or first.pop("format", None) != FORMAT:
        raise _not_a_recording(path)
    if (version := first.pop("version", None)) != VERSION:
        raise RecordingError(
            f"{path} has format version {version!r:.20}, this release reads {VERSION}: upgrade m3-deviator"
        )
    try:
        return TypeAdapter(Header).validate_python(first), _entries(documents, path)
    except ValueError:
        raise _not_a_recording(path) from None


def _not_a_recording(path: Path) -> RecordingError:
    return RecordingError(
        f"{path} is not a recording: take a {SUFFIX} file from the state folder's recordings"
    )


def _documents(path: Path) -> Iterator[Any]:
    number = 0
    try:
        with gzip.open(path) as file:
            while line := file.readline(_MAX_LINE_BYTES):
                if (number := number + 1) > _MAX_LINES:
                    raise RecordingError(f"{path} is longer than any recording: copy it again")
                yield json.loads(line)
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, RecursionError):
        if number <= 1:
            raise _not_a_recording(path) from None
        raise RecordingError(f"{path} is cut short or damaged near line {number}: copy it again") from None
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None


def _entries(documents: Iterator[Any], path: Path) -> Iterator[Segment | Frame]:
    segments, frames = TypeAdapter(Segment), TypeAdapter(Frame)
    commands = {kind.__name__: TypeAdapter(kind) for kind in get_args(Command)}
    for number, document in enumerate(documents, start=2):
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
