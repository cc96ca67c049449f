"""What the page needs of each of its views. Only the one in sight exists."""

from abc import ABC, abstractmethod

from controller.panel.clicks import Clicks


class View(ABC):
    FETCH_S = 0.5

    def __init__(self, clicks: Clicks) -> None:
        self.clicks, self.link = clicks, clicks.link

    @abstractmethod
    def refresh(self) -> None:
        """Show what the link knows. It runs several times a second, with or without a link."""

    async def fetch(self) -> None:  # noqa: B027
        """Read and show what only this view needs, every `FETCH_S` while the link is up."""
