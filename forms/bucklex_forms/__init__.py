"""The physics of bucklex as pure UFL: each energy once, and its derivatives from UFL."""
