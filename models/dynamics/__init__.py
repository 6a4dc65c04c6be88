"""The models: each a class that declares its own parameters."""
