"""The one error of reading, checking and storing settings."""

from collections.abc import Mapping


class SettingsError(Exception):
    """Its text names the file, the line, the key, what is wrong and the likely fix."""

    def __init__(self, message: str, by_key: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.by_key = dict(by_key or {})
        """What is wrong with each dotted key. Empty if the fault is the file's as a whole."""
