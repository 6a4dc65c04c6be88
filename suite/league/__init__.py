"""Fair contests: equal budgets of model runs, and equal efforts of tuning."""
