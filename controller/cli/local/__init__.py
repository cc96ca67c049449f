"""The commands that need no running controller, and work on files and devices. They never import `remote`."""
