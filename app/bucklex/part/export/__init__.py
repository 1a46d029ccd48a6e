"""The file formats that a part is written in: surfaces, outlines, CAD and solver decks."""
