"""One Gen3 with its handle: its figures, kinematics and dynamics."""
