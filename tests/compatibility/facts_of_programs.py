"""What shell scripts, Python programs, tests and database queries rely on."""

import ast
import contextlib
import dataclasses
import inspect
import re
import sqlite3
import tempfile
import textwrap
from enum import Enum
from pathlib import Path
from typing import Annotated, Protocol, get_args, get_origin

import typer

import controller.client
import controller.runtime.replay
import drivers.protocols
from controller.cli.common import Exit
from controller.cli.local import certs, replay, users
from controller.cli.local.doctor import Check
from controller.cli.local.doctor import command as doctor
from controller.cli.local.drives import actions as drives
from controller.cli.main import app
from controller.cli.remote import accept, archive, commission, sending, sensors, status
from controller.runtime.recording.file_format import Header
from controller.runtime.replay import Difference
from controller.runtime.state.drives_file import SavedDrive
from controller.simulation import pytest_plugin
from controller.simulation.testbed import Simulator, run_simulator
from controller.tools.acceptance import record
from controller.tools.acceptance.requirements import Requirement
from controller.tools.acceptance.results import Results
from controller.tools.archive.backends import backend_for
from controller.tools.archive.database import Archive
from controller.tools.archive.table import Line
from controller.tools.commissioning.encoder_zero import Zero
from controller.tools.commissioning.findings import Finding
from simulator import FAULTS, Truth, load_parameters

# Where the keys of each output are spelled: in a record's fields, or in a function's dict literals.
_JSON = {
    "a command": (sending._as_json, sending.reporting_failure),
    "accept": (accept.accept, Results.summary),
    "accept, file": (record.Record,),
    "accept, file: arrival": (record.Arrival,),
    "accept, file: moves": (record.Move,),
    "accept: requirements": (Requirement,),
    "alarms": (controller.client.Alarm,),
    "archive": (archive._copy_once,),
    "cert list": (certs._describe,),
    "commission": (commission.commission,),
    "commission: checks": (Finding,),
    "doctor": (doctor.doctor,),
    "drives show": (drives.show,),
    "zero": (Zero,),
    "doctor: checks": (Check,),
    "history": (Line,),
    "replay": (replay.replay, Header),
    "replay: difference": (Difference,),
    "sim truth": (Truth,),
    "user list": (users.list_users,),
    "watch": (status._line_view,),
}
_PROTOCOL_METHODS = ("__init__", "__enter__", "__exit__", "__aenter__", "__aexit__")


def facts():
    yield from _command("m3", typer.main.get_command(app))
    yield from (f"exit status {each.value}: {each.name.lower()}" for each in Exit)
    for source in Path(controller.__file__).parent.rglob("*.py"):
        yield from (
            f"environment {name}" for name in re.findall(r'"(M3_[A-Z_]+)"', source.read_text("utf-8"))
        )
    yield from _outputs()
    yield from _tables()
    for module in (controller.client, controller.runtime.replay, drivers.protocols):
        for name in module.__all__:
            yield from python_facts(f"{module.__name__}.{name}", getattr(module, name))
    yield from _fixture()


def _command(path, command):
    annotations = inspect.signature(command.callback).parameters if command.callback else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    names = {each: f"argument {place}" for place, each in enumerate(arguments, start=1)}
    required = [names.get(each) or each.opts[0] for each in command.params if each.required]
    yield f"command {path}: needs {', '.join(required) or 'nothing'}"
    for parameter in command.params:
        kind = _innermost(annotations[parameter.name].annotation) if parameter.name in annotations else bool
        choices = [each.value for each in kind] if issubclass(kind, Enum) else []
        notes = ["a choice" if choices else "flag" if kind is bool else kind.__name__]
        notes += ["repeated"] * (parameter.multiple or parameter.nargs == -1)
        default = parameter.show_default if isinstance(parameter.default, Path) else parameter.default
        if default:
            notes.append(f"default {getattr(default, 'value', default)}")
        for name in [names[parameter]] if parameter in names else parameter.opts + parameter.secondary_opts:
            yield f"command {path} {name}: {', '.join(notes)}"
            yield from (f"command {path} {name} takes {choice}" for choice in choices)
            if parameter.envvar:
                yield f"command {path} {name} reads {parameter.envvar}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", subcommand)


def _innermost(annotation):
    """`Path` of `Annotated[list[Path] | None, ...]`."""
    while get_origin(annotation) is Annotated or get_args(annotation):
        annotation = get_args(annotation)[0]
    return annotation


def _outputs():
    blank = dict.fromkeys(_keys(controller.client.Status), ())
    shown = status._as_json(controller.client.Status(**blank))
    yield from (f"json of status: {key}" for key in shown)
    yield from (f"json of status: scan: {key}" for key in shown["scan"])
    yield "json of cert list: status"
    yield from (f"json of sensors: {key}" for key in sensors._PATHS)
    yield from (f"json of drives show: drives: {key}" for key in SavedDrive.model_fields)
    yield from (f"json of accept, file: trace: {key}" for key in record.TRACED)
    for name, sources in _JSON.items():
        yield from (f"json of {name}: {key}" for source in sources for key in _keys(source))
    yield from (f"csv of history, column {place}: {name}" for place, name in enumerate(Line._fields, start=1))


def _keys(source):
    if isinstance(source, type):
        return list(source.__annotations__)
    tree = ast.parse(textwrap.dedent(inspect.getsource(source)))
    literals = [node for node in ast.walk(tree) if isinstance(node, ast.Dict)]
    return [key.value for literal in literals for key in literal.keys if isinstance(key, ast.Constant)]


def _tables():
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Archive(backend_for(f"{folder}/archive"))) as new:
            new.progress(simulated=True)
        with contextlib.closing(sqlite3.connect(f"{folder}/archive")) as sql:
            columns = sql.execute(
                "SELECT t.name, c.cid + 1, c.name, c.type FROM sqlite_master t, pragma_table_info(t.name) c"
                " WHERE t.type = 'table'"
            ).fetchall()
    return [f"table {table}, column {place}: {name} {kind}" for table, place, name, kind in columns]


def _fixture():
    yield from (f"pytest fixture {name}" for name in pytest_plugin.__all__)
    yield from (
        fact for fact in python_facts("fixture", Simulator) if not fact.startswith("python fixture.process")
    )
    yield from (fact for fact in _function("marker", run_simulator) if " also takes " in fact)
    yield from (f"simulator fault {name}" for name in FAULTS)
    yield from (f"simulator key {key}" for key in _dotted(load_parameters().model_dump()))


def _dotted(table, prefix=""):
    for name, value in table.items():
        yield from _dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


def python_facts(path, thing):
    if inspect.isfunction(thing):
        yield from _function(path, thing, bound=False)
        return
    if not isinstance(thing, type):
        yield f"python {path} = {thing!r}"
        return
    yield f"python {path}: class"
    for base in thing.__mro__[1:]:
        if issubclass(base, Exception) or base in (str, tuple):
            yield f"python {path}: is a {base.__name__}"
    if issubclass(thing, Enum):
        yield from (f"python {path}.{member.name} = {member.value!r}" for member in thing)
    elif issubclass(thing, tuple):
        yield from _function(path, thing.__new__, thing.__annotations__)
    else:
        yield from _members(path, thing)


def _members(path, kind):
    is_record = dataclasses.is_dataclass(kind)
    public = [name for name in vars(kind) if not name.startswith("_")]
    if is_record:
        yield from (f"python {path}.{field.name}: {_type(field.type)}" for field in dataclasses.fields(kind))
    if Protocol in kind.__bases__:  # A new method, or parameter, would break those who implement it.
        methods = (f"{name}({', '.join(inspect.signature(vars(kind)[name]).parameters)})" for name in public)
        yield f"python {path}: has only {', '.join(methods)}"
    for name in public if is_record or Protocol in kind.__bases__ else (*public, *_PROTOCOL_METHODS):
        member = vars(kind).get(name)
        if isinstance(member, property):
            yield f"python {path}.{name}: {_type(inspect.signature(member.fget).return_annotation)}"
        elif inspect.isfunction(member):
            yield from _function(f"{path}.{name}", member)


def _function(path, function, annotations=None, bound=True):
    """One line for what a call must give, and one for each parameter that it may."""
    signature, required = inspect.signature(function), []
    for place, each in enumerate(list(signature.parameters.values())[1 if bound else 0 :], start=1):
        annotation = (annotations or {}).get(each.name, each.annotation)
        star = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        text = f"{star}{each.name}: {_type(annotation)}"
        where = "by name" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        if star:
            yield f"python {path} also takes {text}"
        elif each.default is each.empty:
            required.append(f"{text} {where}" if each.kind is each.KEYWORD_ONLY else text)
        else:
            default = (
                f"{type(each.default).__name__}()" if hasattr(each.default, "_fields") else repr(each.default)
            )
            yield f"python {path} also takes {text} = {default}, {where}"
    result = (
        "" if signature.return_annotation is signature.empty else f" -> {_type(signature.return_annotation)}"
    )
    if path.split(".")[-2:-1] == ["Client"]:  # Its methods borrow the annotations of the asynchronous ones.
        result = result.replace("AsyncGenerator", "Generator")
    yield f"python {path}({', '.join(required)}){result}{', awaited' * inspect.iscoroutinefunction(function)}"


def _type(annotation):
    """Without modules, which are internal and differ between versions of Python."""
    plain = isinstance(annotation, type) and not get_args(annotation)
    return re.sub(r"\b(\w+\.)+(?=\w)", "", annotation.__name__ if plain else str(annotation))
