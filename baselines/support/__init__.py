"""What knows nothing of scheduling: solvers' bindings, storage, progress and plot style."""
