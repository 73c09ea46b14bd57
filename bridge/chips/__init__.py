"""Chip profiles, the SPI timing solver, the encoder and the chip simulator."""
