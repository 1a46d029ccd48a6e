"""Responses: functions of a `Solution` that can be optimized or limited, with their gradients.

To add one, write a file here with a `response.Response` that has a `value` and a `gradient`, as
`volume` does, and give it a name in `registry.BUILT_IN`. `results` has what a run reports of them.
"""
