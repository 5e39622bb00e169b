"""What a study needs: sweeps, stored results, plots, and running the notebooks."""
