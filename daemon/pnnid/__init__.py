"""`pnnid` runs one switch on asyncio. `pnnictl` is its client."""
