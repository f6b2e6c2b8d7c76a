"""Estimates from records: failure rates, life and repair laws, cohorts, binary outcomes and fragility."""
