"""Private. `fast`: the collinear posterior by quadrature, and `classic` where that fails."""
