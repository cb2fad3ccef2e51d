"""What takes many solves: comparisons, curves, sweeps and publishing."""
