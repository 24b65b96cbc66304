"""Link-state routing over a hierarchy of peer groups. `router.py` joins the parts."""
