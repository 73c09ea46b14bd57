"""pixelbridge. Its interface is the command, the config file and HTTP; the modules here are internal."""

__version__ = "0.3.0"
