"""The results file, the journal and their readers."""
