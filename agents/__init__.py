"""One subnetwork: its local problem, solvers, consensus state, messages and Ray actor."""
