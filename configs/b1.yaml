# A switch of group B. a1.yaml draws the network and explains the keys.
name: b1
group: B
listen: 127.0.0.1:7103
defaults: {bandwidth: 1G, delay: 1ms}
links:
  # The two directions of a link may differ: a1 offers 155M towards us.
  - {neighbor: a1, connect: 127.0.0.1:7101, bandwidth: 622M, delay: 2ms}
  - {neighbor: b2, connect: 127.0.0.1:7104}
