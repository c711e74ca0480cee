"""The sensor array: where its elements are, and how their gains differ."""
