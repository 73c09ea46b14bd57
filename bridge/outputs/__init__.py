"""Devices, their writer threads and board facts."""
