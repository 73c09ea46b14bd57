"""From channel values to the code each LED gets: mapping, colour and power."""
