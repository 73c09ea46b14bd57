"""Says why an output is dark or wrong. It reads the engine, and changes nothing."""
