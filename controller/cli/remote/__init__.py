"""The commands that speak to a running controller. They import `client` and `tools`."""
