"""A layered ocean, and the altimeter that observes it."""
