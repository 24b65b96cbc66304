"""`pnnilab dashboard`: a live page of a running lab. docs/dashboard.md describes it.

Start at `server.py`. `survey.py` gathers the lab's state, `guard.py` decides who may ask, and
`page/` has what the browser runs.
"""
