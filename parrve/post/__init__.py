"""Summaries, plots, the report and exports."""
