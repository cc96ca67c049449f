"""From the socket to a request, and back. It imports the services and the sessions."""
