"""What a user's extensions add beyond the terms of `physics`: their fields and their responses."""
