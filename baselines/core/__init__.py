"""What every policy builds on: the protocol, the table of names and the compiled base."""
