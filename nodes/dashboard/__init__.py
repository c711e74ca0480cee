"""A web page that shows a publisher's streams."""
