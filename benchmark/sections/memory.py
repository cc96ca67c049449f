"""Whether the controller's memory grows with use."""

import asyncio
from contextlib import aclosing

from benchmark.figures import Figure, Findings, table
from benchmark.lockstep import NEAR_HOME_MM
from benchmark.processes import Controller, Memory, scratch, serving
from controller.client import AsyncClient

_ROUNDS = 4
_MAX_GROWTH_MB = 5
_STEP_DEG = 0.01


def measure(quick: bool) -> Findings:
    each = 10 if quick else 250
    options = "--simulate", "--speed=1000", f"--set=simulator.stage_mm={NEAR_HOME_MM}"
    with (
        scratch() as folder,
        serving(folder, *options) as controller,
    ):
        fresh = controller.memory()
        readings = asyncio.run(_use(controller, each))
    growth_mb, count = readings[-1].total_mb - readings[0].total_mb, f"{_ROUNDS * each:,}"
    figures = (
        Figure(
            "All processes (RSS), highest", max(memory.total_mb for memory in readings), " MB", 343, 250, 0
        ),
        Figure(f"Growth over {count} moves and {count} connections", growth_mb, " MB", _MAX_GROWTH_MB),
    )
    method = (
        "`m3 serve --simulate` at full speed, with the panel but no browser. Each move is of "
        f"{_STEP_DEG}°; each connection subscribes, takes a status and closes. Growth counts from the end "
        "of a warm-up, in which the buffers fill."
    )
    stages = {
        "At the start": fresh,
        f"Warmed up by {each} of each": readings[0],
        f"{count} more": readings[-1],
    }
    rows = (
        (stage, *(f"{mb:.1f}" for mb in (*memory.rss_mb.values(), memory.total_mb, memory.pss_mb)))
        for stage, memory in stages.items()
    )
    heads = ("MB", *(f"RSS, {part}" for part in fresh.rss_mb), "RSS, all", "PSS, all")
    return Findings(figures, method, table(heads, rows))


async def _use(controller: Controller, each: int) -> list[Memory]:
    readings = []
    async with AsyncClient(controller.url) as client:
        await client.initialize()
        for _ in range(1 + _ROUNDS):
            await asyncio.gather(_move(client, each), _connect(controller.url, each))
            readings.append(controller.memory())
    return readings


async def _move(client: AsyncClient, count: int) -> None:
    start_deg = await client.read("M3.Rotation.Target")
    for move in range(1, count + 1):
        step_deg = _STEP_DEG * (move % 2)
        await client.move(rotation_deg=start_deg + step_deg, tilt_deg=step_deg)


async def _connect(url: str, count: int) -> None:
    for _ in range(count):
        async with AsyncClient(url) as client, aclosing(client.watch(0.05)) as statuses:
            await anext(statuses)
