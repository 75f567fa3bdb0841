"""Ranks, scheduling, shared tables and collective writes. The only place that knows MPI."""
