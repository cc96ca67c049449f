"""The variables of one copy of the configuration, which come and go with its positions."""

from collections.abc import Mapping

from controller.model.configuration import IS_SET, Copy, declare
from controller.model.nodes import Group, Variable
from controller.opcua.space import Space
from controller.settings.keys import Value


class KeyNodes:
    def __init__(self, space: Space, copy: Copy) -> None:
        self._space, self._copy = space, copy
        self._keys: set[str] = set()
        self._nodes: dict[str, Group | Variable] = {}

    async def show(self, values: Mapping[str, Value]) -> list[Variable]:
        """Returns the variables that it had to add."""
        added = [] if values.keys() == self._keys else await self._reshape(values)
        for key, value in values.items():
            path = f"{self._copy.path}.{key}"
            for node_path, shown in ((path, value), (f"{path}.{IS_SET}", value is not None)):
                if isinstance(node := self._nodes.get(node_path), Variable):
                    await self._space.write(node, shown)
        return added

    async def _reshape(self, values: Mapping[str, Value]) -> list[Variable]:
        old, self._keys = self._nodes, set(values)
        self._nodes = {node.path: node for node in declare(self._copy, values)}
        for path, node in old.items():
            if path not in self._nodes and node.parent in self._nodes:
                await self._space.remove(path)
        added = [node for path, node in self._nodes.items() if path not in old]
        for node in added:
            self._space.add(node)
        return [node for node in added if isinstance(node, Variable)]
