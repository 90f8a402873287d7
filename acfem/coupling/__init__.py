"""The model as a sum of energy terms, and the schemes that choose them."""
