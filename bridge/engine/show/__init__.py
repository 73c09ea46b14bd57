"""What each segment of an output shows."""
