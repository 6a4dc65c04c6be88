"""A problem's `step` and `observe` for PyTorch and JAX, with derivatives from its tangents.

Import `differentiable` from the module `torch` or `jax`. Nothing else imports those libraries.
"""
