"""Named checks that a filter is right, and that say what is wrong when it is not."""
