"""Warnings and the verdict in words: results go in, and findings come out."""
