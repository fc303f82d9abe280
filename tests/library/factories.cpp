// The factory functions, with or without -DSVFIT_PLAIN_STRUCTS. It exits with the number of faults.
#include <cmath>

#include "svfit.hpp"

struct FourVector {
  double Pt() const { return 44; }
  double Eta() const { return -0.25; }
  double Phi() const { return 2; }
  double M() const { return 0.75; }
};

struct Matrix {
  double operator()(int row, int column) const { return row != column ? 15 : row ? 260 : 210; }
};

int main() {
  const svfit_leg muon = {38.5f, 0.5f, 0.25f, 0, 13, -1}, tau = {44, -0.25f, 2, 0.75f, 15, 1};
  const svfit_met met = {44, 2, 210, 15, 260};
  const svfit::Result expected = svfit::fit(muon, tau, met);

  constexpr svfit::Leg one = svfit::make_leg(38.5, 0.5, 0.25, 0, 13);
  const svfit::Leg two = svfit::make_leg(FourVector(), 15, 1);
  const double x = 44 * std::cos(2.0), y = 44 * std::sin(2.0);
  const svfit::Met mets[] = {svfit::make_met(44.0, 2, 210, 15, 260), svfit::make_met(FourVector(), 210, 15, 260),
                             svfit::make_met_xy(x, y, 210, 15, 260), svfit::make_met_xy(x, y, Matrix())};
  int wrong = !expected.valid;
  for (const svfit::Met &made : mets) wrong += svfit::fit(one, two, made).mass != expected.mass;
  const double placeholders[] = {-999, -9999, -99999};
  for (double missing : placeholders)
    wrong += svfit::fit(one, two, svfit::make_met_xy(x, missing, Matrix())).status != SVFIT_OUT_OF_RANGE;
  return wrong;
}
