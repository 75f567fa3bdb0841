"""Dispatch, workers and node-shared arrays. The only place that knows MPI."""
