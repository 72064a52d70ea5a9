"""What the ranks share: MPI, the machine that they run on, and the decision to stop."""
