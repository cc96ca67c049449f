"""The state folder, and the files that the scan keeps in it. It imports `runtime.errors`."""
