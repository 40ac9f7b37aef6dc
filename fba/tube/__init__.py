"""The tube method: a plan, feedback about it, and a certificate.

Only certificate.py, twin.py and events.py decide the bound. Tolerances in the other files shape
the proposal, and can only lower it.
"""
