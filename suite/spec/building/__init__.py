"""From a validated setting to its systems, with the checks of what the user has supplied."""
