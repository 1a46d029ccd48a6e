"""The discretization of a unit cell: a solid's forms, with periodic solvers and a mean load."""
