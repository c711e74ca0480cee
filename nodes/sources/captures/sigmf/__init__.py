"""SigMF: recordings, rotated recordings, collections and archives."""
