"""How a state is observed: operators, the distributions of observations, and sensors."""
