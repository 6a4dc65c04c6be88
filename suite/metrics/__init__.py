"""What is measured along a run: one record for each metric."""
