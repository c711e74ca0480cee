"""What every node runs on, and the supervisor that runs them all as one."""
