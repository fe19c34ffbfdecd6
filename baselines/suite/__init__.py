"""The suites' scores: which runs they take, and the mean with its interval."""
