"""The density filters, which give a design its length scale."""
