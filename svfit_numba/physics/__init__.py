"""Private. The equations of arXiv:1603.05910 as short functions of numbers."""
