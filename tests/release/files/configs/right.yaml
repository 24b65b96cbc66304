# The neighbour of left.yaml, in the middle of a change of keys.
name: right
group: A
priority: 120
links:
  - neighbor: left
    connect: 127.0.0.1:7101
    keys: [the-key-of-the-link-in-these-tests, the-next-key-of-the-link-in-these-tests]
log: {level: error}
