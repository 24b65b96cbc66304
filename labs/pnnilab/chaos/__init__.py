"""Random faults under call load, with the network checked after each calm. See docs/faults.md."""
