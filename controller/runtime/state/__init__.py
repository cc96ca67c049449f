"""The state folder, and the files that the scan keeps in it. Of `runtime`, it imports only `errors`."""
