"""The container image, the engine, and the files that describe a lab to Compose and Swarm."""
