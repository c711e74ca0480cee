"""Reading results and truth back, to score and to draw them."""
