"""The formats that a part is written in, and the nodes, supports and loads of its decks."""
