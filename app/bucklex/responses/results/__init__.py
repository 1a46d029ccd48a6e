"""The typed results of an analysis, and the judgement of a case's limits on them."""
