"""`pnnictl`. It imports as little as it can, so that it starts quickly."""
