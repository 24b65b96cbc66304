# Every step and key of a scenario in release 0.1.0.
nodes:
  a: {group: G}
  b: {group: G, priority: 200}
  c: {group: G}
links:
  - {ends: [a, b]}
  - {ends: [b, c]}
  - {ends: [a, c], delay: 5ms}
scenario:
  - call:
      name: video
      from: a
      to: c
      bandwidth: 100M
      reverse_bandwidth: 1M
      max_delay: 10ms
      max_jitter: 1ms
  - expect: {call: video, state: connected, path: [a, b, c], via: [b], max_delay: 2ms, within: 20s}
  - probe: {call: video, count: 5, at_least: 1, at_most: 5}
  - title: nothing is that quick
    call: {from: a, to: c, bandwidth: 1M, max_delay: 1ms, expect: rejected}
  - pause: c
  - resume: c
  - kill: {leader_of: G}
  - expect: {call: video, new_path: true, avoids: [b]}
  - start: {leader_of: G}
  - link:
      ends: [a, b]
      state: down
      bandwidth: 1G
      delay: 2ms
      jitter: 10us
      loss: 1%
      reverse: {bandwidth: 2G, delay: 3ms, jitter: 20us, loss: 2%}
  - converge: {within: 40s}
  - release: video
  - expect: {call: video, state: released, cause_code: 16}
