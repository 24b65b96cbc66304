"""Link-state routing over a hierarchy of peer groups. Start at `router.py`, which joins the parts.

From the bottom up: `database` holds PTSEs, `adjacency` meets neighbours, `flooding` spreads PTSEs,
and `hierarchy` elects leaders and sums groups up. `view.py` is what routes are searched on, and
`path_vector` is the other way of routing between groups. `settings_check.py` stands beside the
router, and warns of neighbours whose settings conflict with ours.
"""
