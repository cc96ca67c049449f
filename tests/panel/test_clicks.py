"""A click arrives at once or never, also in races too narrow for a browser to hit."""

import asyncio
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import pytest

from controller.panel import clicks as module
from controller.panel.clicks import Clicks

NOW_S = 1000.0


@pytest.fixture
def clicks(monkeypatch):
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: NOW_S))
    client = AsyncMock(**{"stop.return_value.message": "Stopped."})
    return Clicks(Mock(), SimpleNamespace(client=client, live=True, live_since_s=0.0, shut_out=False))


@pytest.mark.parametrize(
    "age_s, link, sent",
    [
        (0.5, {}, True),
        (2.5, {}, False),
        (float("nan"), {}, False),
        (0.5, {"live": False}, False),
        (0.5, {"live_since_s": NOW_S - 0.1}, False),
    ],
)
async def test_only_a_fresh_click_on_an_unbroken_link_is_sent(clicks, age_s, link, sent):
    vars(clicks.link).update(link)
    work = AsyncMock(return_value=None)
    await clicks.perform(work, NOW_S - age_s, {})
    assert work.called == sent


async def test_stop_overtakes_and_cancels_the_clicks_that_still_wait(clicks):
    answer, work = asyncio.Event(), AsyncMock(return_value=None)
    clicks.link.client.read = lambda _: answer.wait()
    waiting = asyncio.gather(*(clicks.perform(work, NOW_S, {}) for _ in range(2)))
    await asyncio.sleep(0)

    await clicks.stop(NOW_S, {})
    clicks.link.client.stop.assert_awaited_once()
    answer.set()

    assert await waiting == [False, False]
    work.assert_not_called()


@pytest.mark.parametrize("age_s, sent", [(3.0, True), (6.0, False)])
async def test_a_slow_stop_is_still_sent_but_not_an_old_one(clicks, age_s, sent):
    await clicks.stop(NOW_S - age_s, {})
    assert clicks.link.client.stop.called == sent
