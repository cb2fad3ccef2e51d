"""One solve, from a Job to a Result."""
