"""Path computation on plain graphs."""
