"""ArviZ, metrics, figures and reports. Nothing here imports torch."""
