"""What the Docker and Swarm back ends are made of. Start at `engine.py`, which runs `docker`.

`image.py` builds the image. `compose.py` describes a lab to Compose, and `stack.py` to Swarm, with
`placement.py` choosing the machines. `keeper.py` and `gateway.py` run inside a Swarm lab's
containers, and talk through `relay.py`.
"""
