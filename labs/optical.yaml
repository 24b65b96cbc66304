# An optical network that is told no groups. Its switches form them, and route by path vectors.
#
#     a1 === a2 --- b1 === b2        ===  8 fibres
#      \\   //       \\   //         ---  1 fibre
#        a3            b3
#        |             |
#        c1 === c2 === c3
#
#     pnnilab up labs/optical.yaml
#     pnnilab ctl optical a1 show inter-routes
#     pnnilab ctl optical a1 call setup b2 --lightpath
name: optical
routing: path-vector
clustering: {method: blocking-island, max_size: 3, min_fibres: 2}
defaults: {delay: 1ms, fibres: 8, wavelengths: 4}
links:
  - {ends: [a1, a2]}
  - {ends: [a2, a3]}
  - {ends: [a3, a1]}
  - {ends: [b1, b2]}
  - {ends: [b2, b3]}
  - {ends: [b3, b1]}
  - {ends: [c1, c2]}
  - {ends: [c2, c3]}
  - {ends: [a2, b1], fibres: 1}
  - {ends: [a3, c1], fibres: 1}
  - {ends: [b3, c3], fibres: 1}
