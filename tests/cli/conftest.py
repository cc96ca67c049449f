from tests.client.shared import initialized, ready, slow  # noqa: F401
