"""The commands that need no running controller: they start one, or work on files and devices."""
