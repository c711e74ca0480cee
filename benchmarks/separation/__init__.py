"""How well --separate parts talkers and radio signals."""
