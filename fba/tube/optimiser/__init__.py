"""Proposes a plan, gains and a witness. A fault here can lower a bound, but never falsify one."""
