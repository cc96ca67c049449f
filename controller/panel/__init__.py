"""The web page. It imports `client`, `model` and what lies below them, but never the server or the tools."""
