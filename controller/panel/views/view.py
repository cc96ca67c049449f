"""What the page needs of each of its views. Only the one in sight exists."""

from abc import ABC, abstractmethod

from controller.panel.clicks import Clicks
from controller.panel.link import Link


class View(ABC):
    FETCH_S = 0.5

    def __init__(self, clicks: Clicks) -> None:
        self.clicks, self.link = clicks, clicks.link

    @staticmethod
    def offered(link: Link) -> bool:
        """Whether it has a tab."""
        return True

    @abstractmethod
    def refresh(self) -> None:
        """Show what the link knows. It runs several times a second, with or without a link."""

    async def fetch(self) -> None:  # noqa: B027
        """Read and show what only this view needs, every `FETCH_S` while the link is up."""
