# A lab that takes its network from a table, with every assumption stated.
source: table.csv
max_group_size: 4
assume:
  format: csv
  encoding: cp1252
  decimal: comma
  bandwidth: 2G
  delay: 4ms
  delay_per_km: 7us
  rate_unit: Mbps
  delay_unit: ms
  demand_unit: kbps
  names: id
  directions: separate
  groups: computed
  max_group_size: 3
