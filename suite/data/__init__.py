"""A user's own observations, with no truth: reading them, and filtering them."""
