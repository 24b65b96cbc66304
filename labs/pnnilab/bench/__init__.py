"""The benchmarks of `pnnilab bench`. docs/figures.md has their results."""
