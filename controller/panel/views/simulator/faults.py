"""The faults in force, and all that can be injected, by group."""

from functools import partial

from controller.panel.clicks import Clicks, Fields
from controller.panel.simulator_link import ALL_FAULTS, FAULT_GROUPS, ONE_SHOT_FAULTS, is_possible
from controller.panel.tags import Tag, card
from controller.panel.views.simulator.action import action


class Faults:
    def __init__(self, clicks: Clicks, wiring: str) -> None:
        self._clicks, self._simulator, self._wiring = clicks, clicks.link.simulator, wiring
        self._in_force: tuple[str, ...] = ()
        self._rows: dict[str, tuple[Tag, Tag, Tag]] = {}
        with card("Faults", "injecting"):
            with Tag("div", "in-force"):
                self._summary = Tag("p", role="status")
                self._clear_all = action(clicks, "Clear all", lambda _: self._simulator.clear())
            with Tag("div", "sections", role="group", aria_label="Groups of faults"):
                self._tabs = {group: Tag("button", text=group, type="button") for group in FAULT_GROUPS}
            self._list = Tag("ul")
        for group, tab in self._tabs.items():
            tab.on("click", partial(self._open, group))
        self._open(next(iter(FAULT_GROUPS)))

    def show(self, in_force: tuple[str, ...]) -> None:
        self._in_force = in_force
        self._summary.show(f"In force: {', '.join(in_force) or 'none'}", data_active=bool(in_force))
        self._clear_all.show(data_idle=not in_force)
        for group, tab in self._tabs.items():
            tab.show(data_mark="wrong" if set(in_force) & set(FAULT_GROUPS[group]) else "")
        for name, (row, inject, clear) in self._rows.items():
            row.show(data_active=name in in_force)
            inject.show(hidden=name in in_force)
            clear.show(hidden=name not in in_force)

    def _open(self, group: str) -> None:
        for each, tab in self._tabs.items():
            tab.show(aria_current="true" if each == group else "false")
        self._list.clear()
        with self._list:
            self._rows = {
                name: self._row(name) for name in FAULT_GROUPS[group] if is_possible(name, self._wiring)
            }
        self.show(self._in_force)

    def _row(self, name: str) -> tuple[Tag, Tag, Tag]:
        with Tag("li") as row:
            with Tag("p", text=ALL_FAULTS[name]):
                Tag("small", text=f"{name}, happens once" if name in ONE_SHOT_FAULTS else name)
            inject = action(self._clicks, "Inject", partial(self._inject, name))
            clear = action(self._clicks, "Clear", lambda _: self._simulator.clear(name))
        return row, inject.show(aria_label=f"Inject {name}"), clear.show(aria_label=f"Clear {name}")

    async def _inject(self, name: str, _: Fields) -> None:
        await self._simulator.inject(name)
        if name in ONE_SHOT_FAULTS:  # Nothing else would show it.
            self._clicks.say(f"Injected {name}.")
