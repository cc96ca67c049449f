import asyncio
import time

PATIENCE_S = 60


def wait_until(condition):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < give_up_s, "the condition never held"
        time.sleep(0.01)
    return result


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not (result := condition()):
            await asyncio.sleep(0.002)
    return result
