"""Several boxes: an order for their moves, a plan for the whole job, and its execution."""
