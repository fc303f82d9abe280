"""Evaluates a gluon with neopdf, as a process of its own: a malformed grid makes neopdf abort.

Reads [path, x values, Q^2 values] as JSON, and prints x g at those points.
"""

import json
import sys

from neopdf.pdf import PDF

if __name__ == "__main__":
    path, xs, q2s = json.load(sys.stdin)
    pdf = PDF.mkPDF_lhapdf_file(path)
    xs = [min(max(x, pdf.x_min() * (1 + 1e-9)), pdf.x_max() * (1 - 1e-9)) for x in xs]
    q2s = [min(max(q2, pdf.q2_min() * (1 + 1e-9)), pdf.q2_max() * (1 - 1e-9)) for q2 in q2s]
    print(json.dumps([pdf.xfxQ2(21, x, q2) for x, q2 in zip(xs, q2s, strict=True)]))
