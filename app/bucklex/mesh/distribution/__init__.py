"""Hands a mesh out to the ranks, and numbers it independently of them."""
