"""Scenarios: the steps and expectations in a lab file, which `pnnilab run` plays."""
