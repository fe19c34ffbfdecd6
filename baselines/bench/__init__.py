"""The referee: evaluation, statistics, sweeps, result files and the report."""
