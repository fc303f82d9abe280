"""The interfaces of two Python ports of FastMTT, with those ports' numbers.

`FastMTT` follows the class of W. Matyszkiewicz (github.com/WiktorMat/FastMTT), and
`compute_fastmtt` the function of HiggsDNA's authors. This is not their code. The estimator is that
of A. Kalinowski and W. Matyszkiewicz, arXiv:2509.26069; please cite them.
"""

from .fastmtt_class import FastMTT, Likelihood
from .fastmtt_function import compute_fastmtt

__all__ = ["FastMTT", "Likelihood", "compute_fastmtt"]
