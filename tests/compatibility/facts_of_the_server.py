"""What OPC UA clients, configuration files and bookmarks rely on."""

import ast
import inspect
import math
import re

from controller.mechanism.api.alarms import ALARMS
from controller.model.configuration import SUMMARY, Copy, declare
from controller.model.events import EVENT_TYPES, SEVERITIES
from controller.model.methods import METHODS
from controller.model.nodes import NAMESPACE, Group, enum_labels, type_name
from controller.model.triggers import REQUESTS
from controller.model.variables import ENUMERATIONS, MACHINE
from controller.opcua.nodes.values import NAMESPACE_INDEX
from controller.panel import page
from controller.panel.web import site
from controller.settings.keys import describe, flatten
from controller.settings.schema import Settings

# Every key has its nodes by one rule, so a key of each kind stands for all.
_SAMPLE_KEYS = (
    "rotation.speed_deg_s",
    "tilt.linkage_mm",
    "drives.pos.node",
    "drives.pos.port",
    "positions.nasmyth_a.tilt_deg",
)
# A file that leaves these out must go on meaning the same machine. Other defaults are tuning.
_WIRING = re.compile(r"^(positions|drives|ethercat|server)\.|direction|\.encoder_|\.scale_|ratio$|per_mm$")


def facts():
    yield f"namespace {NAMESPACE}: index {NAMESPACE_INDEX}"
    yield from _nodes()
    yield from _methods_and_events()
    yield from _settings()
    yield from _routes()


def _nodes():
    keys = (node for copy in Copy for node in declare(copy, _SAMPLE_KEYS))
    for node in (*MACHINE, *REQUESTS, *SUMMARY, *keys):
        if isinstance(node, Group):
            yield f"node {node.path}: {node.object_type or 'object'}"
            continue
        unit = f" in {node.unit.symbol}" if node.unit else ""
        yield f"node {node.path}: {type_name(node.data_type)}{'[]' * node.array}{unit}"
        if node.historised:
            yield f"node {node.path}: has history"
        if node.write_role:
            yield f"node {node.path}: written by {node.write_role.label}"
    for enumeration in ENUMERATIONS:
        for member, label in zip(enumeration, enum_labels(enumeration), strict=True):
            yield f"enumeration {type_name(enumeration)} {member.value}: {label}"


def _methods_and_events():
    def listed(arguments):
        return ", ".join(f"{each.name}: {type_name(each.data_type)}" for each in arguments)

    for path, method in METHODS.items():
        yield f"method {path}({listed(method.inputs)}) -> {listed(method.outputs)}; for {method.role.label}"
    for event in EVENT_TYPES:
        yield f"event {event.name}: extends {event.base}"
        yield from (f"event {event.name}.{listed([field])}" for field in event.fields)
    for name, alarm in ALARMS.items():
        yield f"alarm {name}: {alarm.severity.value}, severity {SEVERITIES[alarm.severity]}"


def _settings():
    defaults = flatten(Settings())
    for key in describe(Settings()):
        yield f"setting {key.name}: {key.type.__name__}{'[]' * key.is_list}{key.unit and f' in {key.unit}'}"
        if key.optional:
            yield f"setting {key.name} may be unset"
        if _WIRING.search(key.name):
            yield f"setting {key.name} defaults to {defaults[key.name]!r}"
        yield from (f"setting {key.name} takes {choice!r}" for choice in key.choices)
        if key.type in (int, float) and not key.choices:
            low = -math.inf if key.minimum is None else key.minimum
            high = math.inf if key.maximum is None else key.maximum
            yield f"setting {key.name} takes {low:.12g} to {high:.12g}"


def _routes():
    """From the source, since building the site would change NiceGUI's one application for good."""
    for node in ast.walk(ast.parse(inspect.getsource(site))):
        for decorator in getattr(node, "decorator_list", ()):
            match decorator:
                case ast.Call(ast.Attribute(attr="get" | "post" | "page" as verb), [ast.Constant(path), *_]):
                    yield f"panel {'POST' if verb == 'post' else 'GET'} {path}"
    yield from (f"panel GET /?view={view}" for view in page.VIEWS)
