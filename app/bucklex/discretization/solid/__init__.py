"""Old names, until their last importer has moved."""
