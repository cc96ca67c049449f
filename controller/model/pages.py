"""The reference pages. `python -m controller.model.pages`, run in the project's root, writes them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from controller.mechanism.api.alarms import ALARMS, Severity
from controller.model.configuration import SUMMARY
from controller.model.events import EVENT_TYPES, SEVERITIES
from controller.model.methods import METHODS
from controller.model.nodes import NAMESPACE, REPLY, Argument, Group, Variable, enum_labels, type_name
from controller.model.variables import ENUMERATIONS, MACHINE
from controller.settings.schema import Settings

_GENERATED = "<!-- Written by `python -m controller.model.pages`. Change the model, not this page. -->"

_NODES_INTRODUCTION = f"""\
The namespace is `{NAMESPACE}`, at index 2. A NodeId is the browse path from `M3`, which is under Objects:
`ns=2;s=M3.Rotation.Angle`. [SCADA and scripts](scada.md) shows how to use them.

An unknown value has the status `BadNoData`. While the scan is silent, its values have `BadNoCommunication`.
Ranges are those of the default configuration. *History* marks what HistoryRead serves."""

_REQUESTS = """\
Each method that answers with `Accepted` also has an object in `M3.Requests`, named for its path without
the dots: `M3.Requests.GoTo`, `M3.Requests.RotationMoveTo`. Writing needs the method's role. Each session
has its own values."""

_KEYS = """\
`M3.Configuration.Current`, `.Local` and `.Remote` each have a variable for every key of the
[configuration](configuration.md), such as `M3.Configuration.Remote.rotation.speed_deg_s`. An engineer may
write the remote ones. An optional key that is left out reads Bad; writing false to its child `IsSet` leaves
it out."""

_ALARMS_INTRODUCTION = """\
`m3 alarms` shows the active ones. Over OPC UA each is a condition, `M3.Alarms.NAME`: see
[SCADA and scripts](scada.md#alarms). An alarm's message adds the measured values to the cause given here."""

_KINDS = {
    (Severity.FAULT, True): ("Faults", "A fault stops the axes, powers off, and stays until a reset."),
    (Severity.WARNING, True): ("Warnings", "A warning is shown while its cause lasts, and needs no reset."),
    (Severity.WARNING, False): (
        "Notices",
        "A notice is a warning that asks for no acknowledgement: someone did it on purpose, or it passes.",
    ),
}


def pages() -> dict[Path, str]:
    return {
        Path("docs/nodes.md"): "\n\n".join(_nodes_page()) + "\n",
        Path("docs/alarms.md"): "\n\n".join(_alarms_page()) + "\n",
    }


def _nodes_page() -> Iterator[str]:
    yield from (_GENERATED, "# OPC UA nodes", _NODES_INTRODUCTION, "## Methods")
    yield "A role may also do all that the ones before it may: viewer, operator, engineer."
    yield _table(
        ("Method", "Role", "Does", "Inputs", "Outputs"),
        (
            (
                f"`{method.path}`",
                method.role.label,
                method.description,
                _inline(method.inputs),
                _inline(method.outputs) if method.is_query else "the reply",
            )
            for method in METHODS.values()
        ),
    )
    yield from ("The reply:", _arguments(REPLY), "## Variables")
    yield _table(
        ("Enumeration", "Values"),
        (
            (f"`{type_name(each)}`", ", ".join(f"{n} {label}" for n, label in enumerate(enum_labels(each))))
            for each in ENUMERATIONS
        ),
    )
    yield from _objects((*MACHINE, *SUMMARY))
    yield from (_KEYS, "## Requests", _REQUESTS)
    yield _table(
        ("Variable", "Meaning"),
        (
            ("One for each input", "It keeps its value from one trigger to the next."),
            ("`Trigger`", "Write true to send the command. It is false again when the write returns."),
            (", ".join(f"`Result.{each.name}`" for each in REPLY), "The reply."),
            ("`Result.Count`", "Counts the session's triggers, so that two equal replies can be told apart."),
        ),
    )
    yield "## Audit events"
    for event_type in EVENT_TYPES:
        yield f"### {event_type.name}"
        yield f"{event_type.description} It adds these fields, in our namespace, to `{event_type.base}`."
        yield _arguments(event_type.fields)


def _objects(nodes: Sequence[Group | Variable]) -> Iterator[str]:
    for group in (node for node in nodes if isinstance(node, Group)):
        if members := [node for node in nodes if isinstance(node, Variable) and node.parent == group.path]:
            yield f"### {group.path}"
            yield group.description + (f" Its type is `{group.object_type}`." if group.object_type else "")
            yield _table(("Variable", "Type", "Unit", "Range", "History", "Meaning"), map(_row, members))


def _row(variable: Variable) -> tuple[str, ...]:
    span = variable.span_for(Settings())
    return (
        f"`{variable.name}`",
        type_name(variable.data_type) + "[]" * variable.array,
        variable.unit.symbol if variable.unit else "",
        f"{span[0]:.4g} to {span[1]:.4g}" if span else "",
        "yes" * variable.historised,
        variable.description,
    )


def _alarms_page() -> Iterator[str]:
    yield from (_GENERATED, "# Alarms", _ALARMS_INTRODUCTION)
    for (severity, needs_person), (title, summary) in _KINDS.items():
        kinds = (k for k in ALARMS.values() if (k.severity, k.needs_person) == (severity, needs_person))
        yield from (f"## {title}", f"{summary} Its OPC UA severity is {SEVERITIES[severity]}.")
        yield _table(
            ("Name", "Cause", "What to do"), ((f"`{k.name}`", k.description, k.remedy) for k in kinds)
        )


def _inline(arguments: Iterable[Argument]) -> str:
    return "<br>".join(
        f"`{each.name}` ({type_name(each.data_type)}): {each.description}" for each in arguments
    )


def _arguments(arguments: Iterable[Argument]) -> str:
    rows = ((f"`{each.name}`", type_name(each.data_type), each.description) for each in arguments)
    return _table(("Name", "Type", "Meaning"), rows)


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (heading, ["---"] * len(heading), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
