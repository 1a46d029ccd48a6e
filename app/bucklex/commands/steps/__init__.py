"""The steps of which the commands are made, from preparing a model to saving its results."""
