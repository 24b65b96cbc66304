# The European research backbone of 2012, from the Internet Topology Zoo by way of topohub.
# Delays follow from the distances. The peer groups are computed.
name: geant
source: topohub:topozoo/Geant2012
defaults: {bandwidth: 100G}
max_group_size: 8
assume: {delay_per_km: 5us}
