"""Variables and constraints that several formulations share."""
