"""The one reader of text and of CSV, however they were saved."""
