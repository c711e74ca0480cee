"""What sources, messages and recordings all need to know of samples. It imports none of them."""
