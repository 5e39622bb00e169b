"""What everything else stands on: argument checks, files, compiled kernels, and display in a cell."""
