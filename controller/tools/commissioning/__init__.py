"""`m3 commission`: small jogs that show whether the settings fit the wiring. Internal."""
