"""Domains, coverage, quantiles, conservative estimates and volumes."""
