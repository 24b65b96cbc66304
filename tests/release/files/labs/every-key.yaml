# With the other labs here, this uses every key of release 0.1.0, at values that are not defaults.
name: every-key
defaults: {bandwidth: 622 Mbps, delay: 2ms, jitter: 10us, loss: 0.001%, fibres: 2, wavelengths: 4}
nodes:
  a1: {group: west/A, priority: 150, prefixes: [47.0005.80/32], position: [13.4, 52.5], tun: true}
  a2: {group: west/A, priority: 0}
  b1: {group: east}
links:
  - ends: [a1, a2]
    bandwidth: 1G
    delay: 700
    jitter: 20us
    loss: 0.005
    reverse: {bandwidth: 155M, delay: 3ms, jitter: 30us, loss: 1%}
  - {ends: [a2, b1], fibres: 3, wavelengths: 8}
  - {ends: [a2, b1], token: 7}
demands:
  - {from: a1, to: b1, bandwidth: 5M}
aggregation: {scheme: budget, budget: 3N}
groups:
  west: {aggregation: {scheme: shufflenet, mapping: III, weights: shortest}}
path_selection: {search: jaffe, stretch: conservative}
timers:
  profile: pnni
  hello: 600ms
  inactivity_factor: 9
  hold_down: 40ms
  settle: 900ms
  update_period: 7s
  refresh: 1700s
  retransmit: 4s
  ack_delay: 15ms
  ghost: 3s
  peer_search: 400ms
  election_delay: 90ms
  override_delay: 1.5s
  reelection: 25ms
  merge_wait: 45ms
  await_proceeding: 5s
  await_connect: 11s
  await_release: 6s
  route_wait: 350ms
  reroute: 8s
thresholds: {bandwidth_percent: 40, minimum_percent: 4, delay_percent: 45, jitter_percent: 20}
limits: {ptses: 4000, database_bytes: 2000000, calls: 300, pending_calls: 200}
emulate_links: false
authenticate: false
