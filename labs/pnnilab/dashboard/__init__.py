"""`pnnilab dashboard`: a live page of a running lab. docs/dashboard.md describes it."""
