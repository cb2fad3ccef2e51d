"""Program 3.1 with its prices split by action, whose relaxation is tighter than that of any formulation."""
