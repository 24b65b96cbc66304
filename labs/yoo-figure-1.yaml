# Ten switches in three peer groups, in the shape of Figure 1 of Yoo, Ahn and Kim, "Topology
# Aggregation Schemes for Asymmetric Link State Information".
#
# The paper's text gives the groups, the border nodes (A.2, A.3, B.1, B.3, B.4, C.1, C.3) and the
# links A.1-A.2, A.2-B.1 and A.3-C.3. The other links, and all the values, are ours.
name: yoo
defaults: {bandwidth: 622M, delay: 1ms}

nodes:
  A.1: {group: A}
  A.2: {group: A}
  A.3: {group: A}
  B.1: {group: B}
  B.2: {group: B}
  B.3: {group: B}
  B.4: {group: B}
  C.1: {group: C}
  C.2: {group: C}
  C.3: {group: C}

links:
  - {ends: [A.1, A.2]}
  - {ends: [A.1, A.3]}
  - {ends: [A.2, A.3], reverse: {bandwidth: 155M}}
  - {ends: [B.1, B.2]}
  - {ends: [B.2, B.3]}
  - {ends: [B.3, B.4]}
  - {ends: [B.4, B.1], bandwidth: 155M, reverse: {bandwidth: 45M}}
  - {ends: [C.1, C.2]}
  - {ends: [C.2, C.3]}
  - {ends: [C.3, C.1], bandwidth: 155M}
  - {ends: [A.2, B.1], delay: 4ms}
  - {ends: [A.3, C.3], delay: 5ms}
  - {ends: [B.3, C.1], delay: 6ms}
  - {ends: [B.4, C.1], delay: 3ms, bandwidth: 155M}
