"""`pnnilab`: whole networks of switches, as processes or in virtual time."""
