"""Every method and every writable variable, as every role, with good and with malformed values."""

import contextlib
import math

import pytest
from asyncua import ua

from controller.model.methods import METHODS
from controller.security.client import prepare_client, trusted_client_folder
from controller.security.roles import Role
from controller.security.users import UserFile
from tests.opcua.plain import Plain, nid
from tests.opcua.scripted import Served
from tests.opcua.test_address_space import batches, ours

PASSWORD = "a long enough password"
LOGINS = [(None, Role.VIEWER), *((role.label, role) for role in Role)]
# Written out, so that a slip in the model shows here.
NEEDED = {
    **dict.fromkeys(["GetCommand", "GetCommandDetails", "GetRecordedFaults", "GetFaultExcerpt"], Role.VIEWER),
    **dict.fromkeys(
        ["Initialize", "InitializeFull", "GoTo", "MoveTo", "RotationMoveTo", "TiltMoveTo"], Role.OPERATOR
    ),
    **dict.fromkeys(["Stop", "Reset", "Lock", "Unlock", "Acknowledge", "SaveRecording"], Role.OPERATOR),
    **dict.fromkeys(
        ["Calibrate", "SetManual", "Jog", "StepTest", "Teach", "SaveConfiguration"], Role.ENGINEER
    ),
    **{f"{verb}RemoteConfiguration": Role.ENGINEER for verb in ("Set", "Load", "Discard")},
    "RestoreConfiguration": Role.ENGINEER,
    **dict.fromkeys(["Recover", "RecoverTo"], Role.OPERATOR),
    **dict.fromkeys(["EndDoubt", "TakeOutOfService", "ReturnToService"], Role.ENGINEER),
}
GOOD = {"Boolean": False, "Int32": 1, "UInt32": 1, "Double": 1.0, "String": "pos"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    for role in Role:
        UserFile(folder).put(role.label, role, PASSWORD)
    with Served(folder) as served:
        served.scan.refusal = "seen"
        yield served


@contextlib.asynccontextmanager
async def login(served, user):
    client = Plain(served.url)
    await prepare_client(client, user, user and PASSWORD, trusted_client_folder(served.folder))
    served.scan.received.clear()
    async with client:
        yield client


def good(type_name):
    return ua.Variant(GOOD[type_name], ua.VariantType[type_name])


def good_inputs(method):
    return [good(argument.data_type.value) for argument in method.inputs]


def malformed(value):
    """The wrong type, the wrong rank, and nothing."""
    element = value.Value[0] if value.is_array else value.Value
    other_rank = ua.Variant(element if value.is_array else [element], value.VariantType)
    wrong_type = ua.Variant(1.5 if isinstance(element, str) else "1")
    return [wrong_type, other_rank, ua.Variant([[element], [element]], value.VariantType), ua.Variant()]


async def attribute_of(m3, node_ids, attribute):
    values = []
    for batch in batches(node_ids, 2500):
        values += [data.Value.Value for data in await m3.uaclient.read_attributes(batch, attribute)]
    return values


async def valid_writes(m3, served):
    """For each variable that says it is writable, a value of its type."""
    node_ids = ours(served)
    levels = await attribute_of(m3, node_ids, ua.AttributeIds.AccessLevel)
    writable = [node_id for node_id, level in zip(node_ids, levels, strict=True) if level and level & 2]
    types = await attribute_of(m3, writable, ua.AttributeIds.DataType)
    ranks = await attribute_of(m3, writable, ua.AttributeIds.ValueRank)
    values = [good(ua.ObjectIdNames[each.Identifier]) for each in types]
    assert len(writable) > 130
    return {
        node_id: ua.Variant([value.Value], value.VariantType) if rank == 1 else value
        for node_id, value, rank in zip(writable, values, ranks, strict=True)
    }


async def write_all(m3, writes):
    statuses = []
    for batch in batches(writes, 1000):
        items = [
            ua.WriteValue(node_id, ua.AttributeIds.Value, None, ua.DataValue(value))
            for node_id, value in batch
        ]
        statuses += [each.name for each in await m3.uaclient.write(ua.WriteParameters(items))]
    return statuses


@pytest.mark.parametrize(("user", "role"), LOGINS)
async def test_each_method_needs_its_role(guarded, user, role):
    async with login(guarded, user) as m3:
        assert await m3.read("M3.Session.User") == (user or "anonymous")
        assert await m3.read("M3.Session.Role") == role.label
        for path, method in METHODS.items():
            allowed = role >= NEEDED[path.removeprefix("M3").replace(".", "")]
            guarded.scan.received.clear()
            for method_id in (nid(path), nid(path.replace("M3", "DeviatorType"))):
                if method_id == nid(path) or method.parent == "M3":
                    result = await m3.try_call(nid(method.parent), method_id, *good_inputs(method))
                    assert result.StatusCode.name == ("Good" if allowed else "BadUserAccessDenied"), path
            assert await attribute_of(m3, [nid(path)], ua.AttributeIds.UserExecutable) == [allowed]
            if method.command:
                assert bool(guarded.scan.received) == allowed, path
        for name in ("Acknowledge", "AddComment", "Enable", "Disable"):
            method = await m3.node("M3.Alarms.BusLost").get_child(f"0:{name}")
            result = await m3.try_call(nid("M3.Alarms.BusLost"), method.nodeid)
            assert (result.StatusCode.name == "BadUserAccessDenied") == (role < Role.OPERATOR)


@pytest.mark.parametrize(("user", "role"), LOGINS)
async def test_each_writable_variable_needs_its_role(guarded, user, role):
    async with login(guarded, user) as m3:
        await m3.try_call(nid("M3"), nid("M3.DiscardRemoteConfiguration"))
        writes = await valid_writes(m3, guarded)
        statuses = await write_all(m3, list(writes.items()))
        levels = await attribute_of(m3, list(writes), ua.AttributeIds.UserAccessLevel)
        for node_id, status, level in zip(writes, statuses, levels, strict=True):
            _, area, name, *_ = node_id.Identifier.split(".")
            allowed = role >= (NEEDED[name] if area == "Requests" else Role.ENGINEER)
            assert (status, bool(level & 2)) == ("Good" if allowed else "BadUserAccessDenied", allowed), (
                node_id
            )
        assert bool(await m3.read("M3.Configuration.Edited")) == (role is Role.ENGINEER)
        await m3.try_call(nid("M3"), nid("M3.DiscardRemoteConfiguration"))


async def test_no_other_variable_can_be_written(guarded):
    async with login(guarded, "engineer") as m3:
        writable = await valid_writes(m3, guarded)
        others = [(node_id, ua.Variant(1.0)) for node_id in ours(guarded) if node_id not in writable]
        assert set(await write_all(m3, others)) == {"BadNotWritable", "BadAttributeIdInvalid"}


async def test_malformed_writes_change_nothing(guarded):
    async with login(guarded, "engineer") as m3:
        await m3.call("M3.DiscardRemoteConfiguration")
        writes = await valid_writes(m3, guarded)
        wrong = [(node_id, bad) for node_id, value in writes.items() for bad in malformed(value)]
        assert set(await write_all(m3, wrong)) == {"BadTypeMismatch"}
        not_finite = [
            (node_id, ua.Variant([number] if value.is_array else number))
            for node_id, value in writes.items()
            for number in (math.nan, -math.inf)
            if value.VariantType == ua.VariantType.Double
        ]
        assert set(await write_all(m3, not_finite)) == {"BadOutOfRange"}
        assert await m3.read("M3.Configuration.Edited") == []
        assert guarded.scan.received == []


async def test_malformed_calls_never_reach_the_core(guarded):
    async with login(guarded, "engineer") as m3:
        for path, method in METHODS.items():
            inputs = good_inputs(method)
            calls = [("BadTooManyArguments", [*inputs, ua.Variant(1.0)])]
            for place, value in enumerate(inputs):
                calls.append(("BadArgumentsMissing", inputs[:place]))
                calls += [
                    ("BadInvalidArgument", [*inputs[:place], bad, *inputs[place + 1 :]])
                    for bad in malformed(value)
                ]
            for expected, arguments in calls:
                result = await m3.try_call(nid(method.parent), nid(path), *arguments)
                assert result.StatusCode.name == expected, (path, arguments)
        acknowledge = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
        result = await m3.try_call(nid("M3.Alarms.BusLost"), acknowledge, ua.Variant("id"), ua.Variant(1.0))
        assert [each.name for each in result.InputArgumentResults] == ["BadTypeMismatch"] * 2
        assert guarded.scan.received == []


async def test_no_secret_is_in_the_address_space(guarded):
    async with login(guarded, "engineer") as m3:
        everything = str(await attribute_of(m3, ours(guarded), ua.AttributeIds.Value))
    assert "nasmyth_a" in everything
    for secret in (PASSWORD, "$argon2", "PRIVATE KEY", "door code"):
        assert secret not in everything
