"""Responses: functions of a `Solution` that can be optimized or limited, with their gradients.

To add one, write a file here with a `response.Response` that has a `value` and a `gradient`, as
`volume` does, and give it a name in `registry.BUILT_IN`. A stage then names it in `at_most`,
`at_least`, `minimize` or `maximize`. If it grows with the material, as the mass does, list its
limit in `part.improve.attempts.OF_VOLUME`. `results` has what a run reports of the responses.
"""
