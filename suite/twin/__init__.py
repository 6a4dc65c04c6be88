"""Twin runs: truths, the one time loop, and what is measured along it."""
