"""What knows nothing of switches: errors, checks, limits, array types and compiling."""
