"""Checks a machine against a config. It only reads files: no device is opened and no port is bound."""
