"""The web page. Internal; it reaches the controller only through `client`, and a simulator by its socket."""
