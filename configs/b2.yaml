# The other switch of group B. a1.yaml draws the network and explains the keys.
name: b2
group: B
listen: 127.0.0.1:7104
defaults: {bandwidth: 1G, delay: 1ms}
links:
  - {neighbor: a2, connect: 127.0.0.1:7102, delay: 5ms}
  # One end is enough to dial. Without `connect`, this one waits for b1.
  - {neighbor: b1}
# Calls to any address that begins like this end here too.
prefixes: [47.0005.80/32]
