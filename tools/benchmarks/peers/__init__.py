"""The solvers that benchmark.py times parrve against. Each runs in a process of its own."""
