"""Periodic unit cells: homogenization, and buckling in Bloch waves."""
