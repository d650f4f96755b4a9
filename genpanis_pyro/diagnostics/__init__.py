"""Numbers only: convergence, misfit and calibration. Nothing here imports torch."""
