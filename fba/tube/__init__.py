"""The tube method: a plan, feedback about it, and a certificate.

Only `proof/` decides the bound. Tolerances in `optimiser/` shape the proposal, and can
only lower it.
"""
