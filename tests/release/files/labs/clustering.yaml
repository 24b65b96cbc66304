# The keys that cannot stand beside given groups, and BGP-LS. Nothing starts this lab as it is.
routing: path-vector
clustering:
  method: blocking-island
  max_size: 3
  max_hops: 2
  min_fibres: 1
  min_bandwidth: 1M
  levels: 2
  give: false
  afresh_percent: 30
nodes: [x, y]
links:
  - {ends: [x, y], wavelengths: 2}
bgp_ls:
  x:
    as: 65001
    router_id: 192.0.2.1
    instance: 5
    hold_time: 30s
    interval: 100ms
    controllers:
      - {connect: 127.0.0.1:1790, as: 65002, source: 127.0.0.1}
