# The smallest lab in which a call can be rerouted: four switches in one peer group.
name: ring
defaults: {bandwidth: 1G, delay: 1ms}
links:
  - {ends: [north, east]}
  - {ends: [east, south]}
  - {ends: [south, west]}
  - {ends: [west, north]}
