"""Sockets, multicast membership and discovery replies."""
