"""Subscribers that hand tracks to other tools, in the forms that those already read."""
