"""The `pnnilab` command. Start at `main.py`.

Most modules add the verb of their name to the parser. `lifecycle.py` and `watching.py` have the
verbs for a running lab, and `comparisons.py` part of `bench`. `arguments.py` has what verbs share.
"""
