"""Show files of other programs: xLights in, QLC+ out."""
