"""The Teach card: it shows old and new, asks before a large change, and can take the last one back."""

from controller.client import AsyncClient, teaching
from controller.client.teaching import Change
from controller.panel import wording
from controller.panel.clicks import Button, Clicks, Fields
from controller.panel.tags import Tag, card, text_field
from controller.typed import EntryError


class Teach:
    def __init__(self, clicks: Clicks) -> None:
        self._clicks = clicks
        self._asked: Change | None = None
        self._taught: Change | None = None
        with card("Teach", "teach"):
            Tag("p", "help", "Stores the present position under a new or an existing name.")
            with Tag("form", "controls"):
                text_field("Name", "name")
                self._teach = Button(clicks, "Teach", "Teach", self._propose).show(type="submit")
            with Tag("div", "outcome", role="status") as self._outcome:
                self._text = Tag("p")
                self._table = Tag("table")
                with Tag("div", "controls"):
                    self._keep = Button(clicks, "Keep the old", "Teach", self._dismiss, "primary")
                    self._overwrite = Button(clicks, "Overwrite", "Teach", self._confirm)
                    self._undo = Button(clicks, "Undo", "RestoreConfiguration", self._take_back)

    def refresh(self) -> None:
        self._teach.refresh()
        self._keep.show(hidden=not self._asked)
        self._overwrite.show(hidden=not self._asked).refresh()
        self._undo.show(hidden=not (self._taught and self._taught.versions)).refresh()

    def _show(self, text: str = "", *, asked: Change | None = None, taught: Change | None = None) -> None:
        self._asked, self._taught = asked, taught
        self._text.show(text)
        self._outcome.show(data_asking=bool(asked))
        self._table.clear()
        if change := asked or taught:
            headings, *rows = change.rows()
            with self._table:
                with Tag("tr"):
                    for heading in headings:
                        Tag("th", text=heading, scope="col")
                for axis, *cells in rows:
                    with Tag("tr"):
                        Tag("th", text=axis, scope="row")
                        for cell in cells:
                            Tag("td", text=cell)
        self.refresh()
        if text:
            self._clicks.call("reveal", ".teach .outcome")

    async def _propose(self, m3: AsyncClient, form: Fields) -> None:
        if not form["name"].strip():
            raise EntryError("Teach needs a name, such as Nasmyth A.")
        change = await teaching.propose(m3, form["name"])
        if change.large:
            name = wording.title(change.name)
            self._show(f"The mirror is far from {name}. Overwrite it all the same?", asked=change)
        else:
            await self._carry_out(m3, change)

    async def _confirm(self, m3: AsyncClient, _: Fields) -> None:
        if self._asked:
            await self._carry_out(m3, self._asked)

    async def _carry_out(self, m3: AsyncClient, change: Change) -> None:
        self._show()  # If this fails, no earlier success may stay in sight.
        taught = await teaching.teach(m3, change)
        self._show(
            f"{wording.title(taught.name)} is {'taught' if taught.old else 'new'}, and saved.", taught=taught
        )

    async def _dismiss(self, _m3: AsyncClient, _: Fields) -> None:
        if self._asked:
            self._show("Nothing was changed.")

    async def _take_back(self, m3: AsyncClient, _: Fields) -> None:
        if not (taught := self._taught):
            return
        place, name = await teaching.undo(m3, taught), wording.title(taught.name)
        if place is None:
            self._show(f"Undone: {name} is removed again.")
            return
        rotation = (
            "" if place.rotation_deg is None else f"rotation {wording.degrees(place.rotation_deg, 4)}, "
        )
        self._show(f"Undone: {name} is at {rotation}tilt {wording.degrees(place.tilt_deg, 4)}.")
