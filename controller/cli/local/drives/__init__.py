"""`m3 drives`: the drives' parameters, while the controller is stopped. It imports `as_service`."""
