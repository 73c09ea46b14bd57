"""Where a sender's frames begin and end."""
