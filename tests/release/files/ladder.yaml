# Four groups of two, in two regions. A call survives the loss of any one link between groups.
#
#        west          east
#     a1 --- b1 --- c1 --- d1
#     ||     ||     ||     ||
#     a2 --- b2 --- c2 --- d2
#
# The priorities fix the leaders: a1, b1, c2 and d1, of which a1 leads west and c2 leads east.
# Only the rungs are wide, so clustering with a least bandwidth of 5G forms the same four groups.
name: ladder
defaults: {bandwidth: 1G, delay: 1ms, wavelengths: 4}
nodes:
  a1: {group: west/A, priority: 200}
  a2: {group: west/A}
  b1: {group: west/B, priority: 150}
  b2: {group: west/B}
  c1: {group: east/C}
  c2: {group: east/C, priority: 190}
  d1: {group: east/D, priority: 140}
  d2: {group: east/D}
links:
  - {ends: [a1, a2], bandwidth: 10G}
  - {ends: [b1, b2], bandwidth: 10G}
  - {ends: [c1, c2], bandwidth: 10G}
  - {ends: [d1, d2], bandwidth: 10G}
  - {ends: [a1, b1]}
  - {ends: [b1, c1]}
  - {ends: [c1, d1]}
  - {ends: [a2, b2]}
  - {ends: [b2, c2]}
  - {ends: [c2, d2]}
