"""The truth beside what the controller believes, the telescope and the dome, and the faults."""

from controller.panel.clicks import Clicks
from controller.panel.link import Link
from controller.panel.tags import Tag
from controller.panel.views.simulator.comparison import BELIEFS, OFFSET, Comparison
from controller.panel.views.simulator.conditions import Conditions
from controller.panel.views.simulator.drawings import Backlash, Clutch
from controller.panel.views.simulator.faults import Faults
from controller.panel.views.view import View


class Simulator(View):
    FETCH_S = 0.2

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._why_not = Tag("p", "card")
        self._body = Tag("div", "desk")
        self._parts: _Parts | None = None

    @staticmethod
    def offered(link: Link) -> bool:
        return not _obstacle(link)

    def refresh(self) -> None:
        self._why_not.show(obstacle := _obstacle(self.link))
        if obstacle and self._parts:
            self._parts = None
            self._body.clear()

    async def fetch(self) -> None:
        if not self.offered(self.link):
            return
        scene, beliefs = await self.link.simulator.look(), await self.link.client.read_many(BELIEFS)
        if self._parts is None:
            with self._body:
                self._parts = _Parts(self.clicks, scene.link)
        parts = self._parts
        parts.comparison.show(scene, beliefs)
        parts.clutch.show(scene, beliefs[OFFSET])
        parts.backlash.show(scene)
        parts.conditions.show(scene)
        parts.faults.show(scene.truth.faults)


class _Parts:
    """They exist only for someone who may use them."""

    def __init__(self, clicks: Clicks, wiring: str) -> None:
        with Tag("div", "machine"):
            self.comparison = Comparison()
            self.clutch, self.backlash = Clutch(), Backlash()
            self.conditions = Conditions(clicks)
        self.faults = Faults(clicks, wiring)


def _obstacle(link: Link) -> str:
    if link.status is None:
        return "Waiting for the controller."
    return link.simulator.obstacle(link.status.simulated, link.role)
