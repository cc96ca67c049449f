"""The variables of one copy of the configuration, which come and go with its positions."""

import asyncio
from collections.abc import Callable, Mapping

from controller.model.configuration import IS_SET, Copy, declare
from controller.model.nodes import Group, Variable
from controller.opcua.nodes.space import Space
from controller.opcua.stack.server import freeze_heap
from controller.settings.keys import Value

# Otherwise each pass of the garbage collector walks all the new nodes, for up to 0.2 s with 200 positions.
_NODES_PER_FREEZE = 200


class KeyNodes:
    """200 positions are thousands of nodes, so it lets other work in after each, a Stop for one."""

    def __init__(self, space: Space, copy: Copy, on_added: Callable[[Variable], None] | None = None) -> None:
        self._space, self._copy, self._on_added = space, copy, on_added
        self._shown: dict[str, Value] = {}
        self._nodes: dict[str, Group | Variable] = {}

    async def show(self, values: Mapping[str, Value]) -> None:
        """One call at a time."""
        old, self._shown = self._shown, dict(values)
        if self._shown.keys() != old.keys():
            await self._reshape()
        for key, value in self._shown.items():
            if key in old and old[key] == value:
                continue
            path = f"{self._copy.path}.{key}"
            for node_path, shown in ((path, value), (f"{path}.{IS_SET}", value is not None)):
                if isinstance(node := self._nodes.get(node_path), Variable):
                    await self._space.write(node, shown)
            await asyncio.sleep(0)

    async def _reshape(self) -> None:
        old, self._nodes = self._nodes, {}
        for key in self._shown:
            self._nodes |= {node.path: node for node in declare(self._copy, [key])}
            await asyncio.sleep(0)
        for path, node in old.items():
            if path not in self._nodes and node.parent in self._nodes:
                await self._space.remove(path)
                await asyncio.sleep(0)
        added = [node for path, node in self._nodes.items() if path not in old]
        for count, node in enumerate(added, start=1):
            self._space.add(node)
            if self._on_added and isinstance(node, Variable):
                self._on_added(node)
            if count % _NODES_PER_FREEZE == 0:
                freeze_heap()
            await asyncio.sleep(0)
