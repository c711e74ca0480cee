"""Tables of numbers in text, as spreadsheets, MATLAB, NumPy and pandas save them."""
