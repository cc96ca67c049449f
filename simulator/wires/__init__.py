"""The machine in real time, behind serial ports and a network card. It imports the rest of `simulator`."""
