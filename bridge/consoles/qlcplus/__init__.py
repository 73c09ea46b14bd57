"""A config to a QLC+ workspace: patch decides the fixtures, and workspace writes them."""
