"""Properties of a system itself: Lyapunov exponents and the Cramér-Rao bound."""
