"""Responses: functions of a `Solution` that can be optimized or limited, with their gradients.

There is one file for each. `response` has their base class, and `registry` their names.
"""
