"""The case: its tables as pydantic models, their defaults, and the TOML reader.

It loads no numerical library, so that a mistake in a file is reported at once.
"""
