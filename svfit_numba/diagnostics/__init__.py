"""Private. Statistics of the inputs and the fits, and the warnings that follow from them."""
