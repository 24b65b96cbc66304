# The other switch of group A. a1.yaml draws the network and explains the keys.
name: a2
group: A
listen: 127.0.0.1:7102
defaults: {bandwidth: 1G, delay: 1ms}
links:
  - {neighbor: a1, connect: 127.0.0.1:7101}
  - {neighbor: b2, connect: 127.0.0.1:7104, delay: 5ms}
