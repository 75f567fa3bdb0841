"""The jobs that solve, with their planning, memory and resuming."""
