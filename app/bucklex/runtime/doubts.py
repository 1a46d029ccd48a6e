"""The level of a warning that no verdict outlives: the figures may be of another structure."""

import logging

DOUBT = logging.WARNING + 1


def doubt_if(matters: object) -> int:
    """For a flaw that only some limits depend on."""
    return DOUBT if matters else logging.WARNING
