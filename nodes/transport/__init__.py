"""Sockets, their security, and flow control between two nodes."""
