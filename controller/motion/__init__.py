"""Pure: profiles, the position loop, the PLCopen axis and its blocks. Internal; imports nothing of ours."""
