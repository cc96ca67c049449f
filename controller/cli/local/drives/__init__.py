"""`m3 drives`: the drives' parameters, while the controller is stopped. Of `local`, it imports `as_service`.

`command` has the options, `actions` does the work, `upkeep` its part on one drive, and `access` the ports.
"""
