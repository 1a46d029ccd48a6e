"""The PNG pictures of a run: views of the design, and charts."""
