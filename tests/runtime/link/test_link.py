import asyncio
import time
from types import SimpleNamespace

import pytest

from controller.mechanism.api.commands import CommandRecord, GoTo, Lock, Outcome, Reply, Reset, Stop
from controller.mechanism.api.snapshot import ClutchCurve, Snapshot
from controller.runtime.link import messages as link
from controller.runtime.link import scan_end as scan_link
from controller.runtime.link.messages import (
    LinkError,
    Saved,
    ScanStatistics,
    ServerLink,
    Status,
    Unanswered,
    link_pair,
)
from controller.runtime.link.scan_end import ScanLink
from controller.settings.schema import Settings
from tests.runtime.waiting import until

RECEIPT_TIMEOUT_S = link.RECEIPT_TIMEOUT_S
SETTINGS = Settings()
EARLIER = (CommandRecord(7, "GoTo", Outcome.DONE),)
ACCEPTED = Reply(True, 8, "")


def status(scans, curve=None):
    snapshot = Snapshot._make([None] * len(Snapshot._fields))._replace(clutch_curve=curve)
    return Status(snapshot, 0.0, ScanStatistics(scans), True, 1.0, 0.0)


class Ends:
    """Both ends, with a listener that can be held up."""

    async def open(self):
        scan_end, server_end = link_pair()
        self.scan = ScanLink(scan_end, EARLIER)
        self.scan.publish(status(0), SETTINGS)
        self.server = await ServerLink.open(server_end)
        self.seen = []
        self.listener_free = asyncio.Event()
        self.listener_free.set()
        self.running = asyncio.create_task(self.server.run(self.listen))

    async def listen(self, update):
        await self.listener_free.wait()
        self.seen.append(update)

    async def send(self, *commands):
        tasks = [asyncio.create_task(self.server.submit(command)) for command in commands]
        await asyncio.sleep(0)
        return tasks

    def accept_all(self):
        orders = self.scan.take_orders()
        for order in orders:
            self.scan.answer(order.numbers, ACCEPTED)
        self.scan.publish(status(1), SETTINGS)
        return [order.command for order in orders]


@pytest.fixture
async def ends(monkeypatch):
    ends = Ends()
    ends.now_s = time.monotonic()
    for module in (link, scan_link):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: ends.now_s))
    monkeypatch.setattr(link, "RECEIPT_TIMEOUT_S", None)  # The clock stands still, so this must too.
    await ends.open()
    yield ends
    ends.listener_free.set()
    ends.scan.close()
    await ends.running


async def test_a_new_server_gets_the_settings_and_the_earlier_outcomes(ends):
    assert (ends.server.settings, ends.server.earlier, ends.server.status) == (SETTINGS, EARLIER, status(0))


async def test_a_reply_waits_until_the_listener_has_the_status_that_shows_it(ends):
    ends.listener_free.clear()
    (reply,) = await ends.send(GoTo("nasmyth_a"))
    assert ends.accept_all() == [GoTo("nasmyth_a")]
    await until(lambda: ends.server.status == status(1))
    await asyncio.sleep(0.01)
    assert not reply.done()
    ends.listener_free.set()
    assert await reply == ACCEPTED
    assert ends.seen[-1].status == status(1)


async def test_stop_goes_first_and_refuses_only_what_was_asked_before_it(ends):
    replies = await ends.send(GoTo("nasmyth_a"), Stop(), Stop(), Reset())
    assert ends.accept_all() == [Stop(), Reset()]
    before, *rest = await asyncio.gather(*replies)
    assert not before.accepted
    assert "a stop came before" in before.reason
    assert rest == [ACCEPTED] * 3


async def test_a_lock_that_a_stop_overtakes_is_still_set(ends):
    replies = await ends.send(Lock("cloud"), Stop())
    assert ends.accept_all() == [Stop(), Lock("cloud")]
    assert await asyncio.gather(*replies) == [ACCEPTED] * 2


async def test_stop_gets_past_a_full_queue(ends):
    replies = await ends.send(*[GoTo("nasmyth_a")] * (link.MAX_WAITING + 1), Stop())
    assert ends.accept_all() == [Stop()]
    *moves, stop = await asyncio.gather(*replies)
    assert stop == ACCEPTED
    assert not any(move.accepted for move in moves)
    assert "too many" in moves[-1].reason


@pytest.mark.parametrize(("waited_s", "runs"), [(0.49, True), (0.51, False)])
async def test_a_late_command_is_refused(ends, waited_s, runs):
    (reply,) = await ends.send(Reset())
    ends.now_s += waited_s
    assert ends.accept_all() == [Reset()] * runs
    assert (await reply).accepted == runs


async def test_a_stop_stays_latched_however_long_the_scan_is_frozen(ends, monkeypatch):
    monkeypatch.setattr(link, "RECEIPT_TIMEOUT_S", 0.01)
    monkeypatch.setattr(link, "ANSWER_TIMEOUT_S", None)  # Its client is told without this longer wait.
    assert "stays latched" in (await ends.server.submit(Stop())).reason
    ends.now_s += 3600
    assert ends.accept_all() == [Stop()]


async def test_a_stop_that_the_scan_has_read_waits_for_its_answer(ends, monkeypatch):
    monkeypatch.setattr(link, "RECEIPT_TIMEOUT_S", 0.01)
    (reply,) = await ends.send(Stop())
    (order,) = ends.scan.take_orders()
    await asyncio.sleep(0.05)
    ends.scan.answer(order.numbers, ACCEPTED)
    ends.accept_all()
    assert await reply == ACCEPTED


async def test_a_command_that_a_frozen_scan_has_not_read_is_refused_soon_and_never_runs(ends, monkeypatch):
    monkeypatch.setattr(link, "RECEIPT_TIMEOUT_S", 0.01)
    (taken,) = await ends.send(GoTo("nasmyth_a"))
    (order,) = ends.scan.take_orders()
    refusal = await ends.server.submit(Reset())
    assert not refusal.accepted
    assert "held up" in refusal.reason
    assert not taken.done()
    ends.now_s += RECEIPT_TIMEOUT_S
    ends.scan.answer(order.numbers, ACCEPTED)
    assert ends.accept_all() == []
    assert await taken == ACCEPTED


async def test_a_command_that_a_frozen_scan_has_in_hand_is_never_called_refused(ends, monkeypatch):
    monkeypatch.setattr(link, "ANSWER_TIMEOUT_S", 0.01)
    (reply,) = await ends.send(Reset())
    assert ends.scan.take_orders()
    with pytest.raises(Unanswered):
        await reply


async def test_a_stalled_server_loses_statuses_but_no_outcome_or_settings(ends):
    changed = SETTINGS.model_copy(update={"positions": {}})
    for scan in range(1, 901):  # No await: the server reads nothing.
        ends.scan.add_ended([CommandRecord(scan, message="x" * 1000)])
        if not ends.scan.busy:
            ends.scan.publish(status(scan), changed)
    assert ends.scan.busy
    await until(lambda: ends.scan.flush() or not ends.scan.busy)
    ends.scan.publish(status(901), changed)
    await until(lambda: ends.scan.flush() or ends.server.status == status(901))
    assert [record.id for update in ends.seen for record in update.ended] == list(range(1, 901))
    assert [update.settings for update in ends.seen if update.settings] == [changed]
    assert len(ends.seen) < 900


async def test_the_clutch_curve_stays_one_object(ends):
    curve = ClutchCurve(*[(1.0, 2.0)] * 6, 105.0, 20.0, 1.0, 2.0)
    for scan in (1, 2):
        ends.scan.publish(status(scan, curve), SETTINGS)
        await until(lambda scan=scan: len(ends.seen) == scan)
    assert ends.seen[0].status.snapshot.clutch_curve is ends.seen[1].status.snapshot.clutch_curve == curve


async def test_a_recording_that_fails_says_why(ends):
    saving = asyncio.create_task(ends.server.save_recording())
    await until(lambda: ends.scan.take_orders() or ends.scan.recordings_asked)
    ends.scan.answer(ends.scan.recordings_asked, Saved(None, "the disk is full"))
    ends.accept_all()
    with pytest.raises(LinkError, match="the disk is full"):
        await saving


async def test_when_the_scan_ends_its_last_status_arrives_and_nobody_waits_on(ends):
    (reply,) = await ends.send(Reset())
    ends.scan.take_orders()
    ends.scan.publish(status(5), SETTINGS)
    ends.scan.close()
    await ends.running
    assert ends.seen[-1].status == status(5)
    assert (
        await reply == await ends.server.submit(Stop()) == Reply(False, 0, "the controller is shutting down")
    )


def test_the_scan_notices_a_dead_server():
    scan_end, server_end = link_pair()
    scan = ScanLink(scan_end)
    server_end.close()
    scan.publish(status(0), SETTINGS)
    assert scan.take_orders() == []
    assert scan.closed
    scan.close()
