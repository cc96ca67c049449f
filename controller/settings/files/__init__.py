"""Configuration files: reading, writing, and their earlier versions. It imports the rest of `settings`."""
