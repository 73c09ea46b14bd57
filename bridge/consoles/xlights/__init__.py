"""An xLights show to a config: document, then controllers and models, channels, ports, segments and convert."""
