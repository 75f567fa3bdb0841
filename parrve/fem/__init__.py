"""Materials, the pixel element, condensation and field recovery."""
