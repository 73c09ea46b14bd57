"""The display card whose pins are the lanes. Whatever it scans out is LED data, past every current limit."""

from bridge.outputs.card.card import Card

__all__ = ["Card"]
