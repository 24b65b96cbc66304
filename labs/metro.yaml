# Three levels: twelve switches in four peer groups, two in each of two regions.
#
#          west                      east
#   A: a1 ---- a2 ------------- c1 ---- c2 :C
#        \    /                   \    /
#          a3                       c3
#          |    (a2 - b2 as well)   |    (c2 - d2 as well)
#          b1                       d1
#        /    \                   /    \
#   B: b2 ---- b3 ------------- d3 ---- d2 :D
name: metro
defaults: {bandwidth: 10G, delay: 1ms}

nodes:
  a1: {group: west/A}
  a2: {group: west/A}
  a3: {group: west/A}
  b1: {group: west/B}
  b2: {group: west/B}
  b3: {group: west/B}
  c1: {group: east/C}
  c2: {group: east/C}
  c3: {group: east/C}
  d1: {group: east/D}
  d2: {group: east/D}
  d3: {group: east/D}

links:
  # Inside the groups. The direct way from a1 to a2 is quick, but narrow and asymmetric.
  - {ends: [a1, a2], bandwidth: 622M, delay: 500us, jitter: 50us, reverse: {bandwidth: 155M}}
  - {ends: [a2, a3]}
  - {ends: [a3, a1]}
  - {ends: [b1, b2]}
  - {ends: [b2, b3]}
  - {ends: [b3, b1]}
  - {ends: [c1, c2]}
  - {ends: [c2, c3]}
  - {ends: [c3, c1], bandwidth: 2.5G, delay: 300us}
  - {ends: [d1, d2]}
  - {ends: [d2, d3]}
  - {ends: [d3, d1]}
  # Between the groups of a region.
  - {ends: [a3, b1], delay: 2ms}
  - {ends: [a2, b2], delay: 3ms}
  - {ends: [c3, d1], delay: 2ms}
  - {ends: [c2, d2], delay: 3ms}
  # Between the regions.
  - {ends: [a2, c1], bandwidth: 2.5G, delay: 8ms, jitter: 200us}
  - {ends: [b3, d3], delay: 12ms, jitter: 100us}

# `pnnilab run labs/metro.yaml` plays this. `up` leaves it alone.
scenario:
  - call: {name: video, from: a1, to: c2, bandwidth: 100M, max_delay: 30ms}
  - expect: {call: video, via: [a2, c1]}
  - probe: video
  - call: {from: a1, to: c2, bandwidth: 20G, expect: rejected}

  - title: the quick link between the regions falls silent
    link: {ends: [a2, c1], state: blackhole}
  - expect: {call: video, new_path: true, via: [b3, d3]}
  - probe: video
  - link: {ends: [a2, c1], state: up}
  - converge

  - kill: {leader_of: west/B}
  - converge
  - expect: {call: video}
  - probe: video
  - call: {from: d2, to: a3, bandwidth: 1G}
  - start: {leader_of: west/B}
  - converge
  - release: video
