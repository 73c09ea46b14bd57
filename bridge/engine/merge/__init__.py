"""Which source's levels win in a universe."""
