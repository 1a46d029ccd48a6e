"""The whole mesh as arrays on rank 0, and the meshes that are made from it."""
