# One of four switches in two peer groups. Start each in a terminal of its own:
#
#     pnnid --config configs/a1.yaml          group A   a1 ---- a2
#     pnnid --config configs/a2.yaml                    |        |
#     pnnid --config configs/b1.yaml                    |        |
#     pnnid --config configs/b2.yaml          group B   b1 ---- b2
#
# and then, in a fifth:
#
#     pnnictl --node a1 show hierarchy
#     pnnictl --node a1 call setup b2 --bandwidth 10M

# Calls are addressed to this name. The switch's address and IDs follow from it and the group.
name: a1
# A slash nests groups, as in west/A. Switches with no group form their own.
group: A
# The reachable switch with the highest priority leads its group. The default is 100.
priority: 200
# Neighbours connect here.
listen: 127.0.0.1:7101

# Each link's values are those of its outgoing direction. The neighbour gives the other.
defaults: {bandwidth: 1G, delay: 1ms}
links:
  - {neighbor: a2, connect: 127.0.0.1:7102}
  - {neighbor: b1, connect: 127.0.0.1:7103, bandwidth: 155M, delay: 2ms, jitter: 50us}

# All that follows is optional, and shows the defaults.
aggregation: {scheme: budget, weights: staircase, budget: 8N}
timers: {profile: fast}
log: {level: info, format: console}
