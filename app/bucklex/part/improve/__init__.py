"""The corrections of a part that misses a limit, and the policy that chooses among them."""
