# The keys of release 0.1.0 that its `export` does not write. The test makes the two secret files,
# and moves the ports. The link to `right` comes up only if both ways of giving a key are read.
name: left
group: A
address: "47000580ffe1000000f21a000000000000000100"
listen: 127.0.0.1:7101
key_file: link.key
defaults: {bandwidth: 1G, delay: 2ms, jitter: 5us, loss: 0.5%, fibres: 2, wavelengths: 3}
links:
  - {neighbor: right, port: 9, data_port: 7103}
  - {neighbor: absent, state: down}
  - {neighbor: silent, state: blackhole, key_file: link.key}
timers: {profile: fast}
store: left.store
record: left.recording
capture: left.pcapng
api: {socket: left.api, listen: 127.0.0.1:7102, token_file: api.token}
log: {level: debug, format: json}
