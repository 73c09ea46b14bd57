"""A config to a QLC+ workspace: fixtures decides what to patch, and workspace writes them."""
