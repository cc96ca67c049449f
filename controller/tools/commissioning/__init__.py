"""`m3 commission`: do the settings fit the wiring? It imports `procedure` and `report`."""
