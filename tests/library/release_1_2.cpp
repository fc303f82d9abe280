// The forms of release 1.2 all give the same fit. It exits with the number of those that do not.
#include <cstdint>
#include <type_traits>
#include <vector>

#include "svfit.hpp"

struct FourVector {
  double pt, eta, phi, mass;
  double Pt() const { return pt; }
  double Eta() const { return eta; }
  double Phi() const { return phi; }
  double M() const { return mass; }
};

static_assert(std::is_trivial<svfit::Leg>::value && std::is_standard_layout<svfit::Met>::value, "");

int main() {
  const svfit_leg muon = {38.5f, 0.5f, 0.25f, 0, 13, -1}, tau = {44, -0.25f, 2, 0.75f, 15, 1};
  const svfit_met met = {52, 1.125f, 210, 15, 260};
  svfit_result expected;
  svfit_fit(&muon, &tau, &met, &expected);

  double pt = 44, xx = 210;
  int size = 52;
  std::int64_t id = 15;
  unsigned char mode = 1;
  constexpr svfit::Leg partial{38.5, 0.5, 0.25};
  svfit::Leg changed = partial, zero{};
  changed.pdg_id = 13;
  const svfit::Leg doubles{pt, -0.25, 2, 0.75, id, mode};
  const svfit::Met mixed{size, 1.125, xx, 15, 260};
  std::vector<svfit::Result> fits = {
      svfit::fit(muon, tau, met),
      svfit::fit(changed, doubles, mixed),
      svfit::fit({38.5, 0.5, 0.25, 0, 13, -1}, {pt, -0.25, 2, 0.75, 15, 1.0f}, {52, 1.125, xx, 15, 260}),
      svfit::fit({FourVector{38.5, 0.5, 0.25, 0}, 13}, {FourVector{44, -0.25, 2, 0.75}, id, mode},
                 {FourVector{52, 0, 1.125, 0}, xx, 15, 260}),
      {},
      {}};
  svfit::fit(1, &muon, &tau, &met, &fits[4]);
  svfit_fit_many(1, &changed, &doubles, &mixed, &fits[5]);

  int wrong = !expected.valid + (zero.pt != 0) + (partial.decay_mode != -1);
  for (const svfit::Result &fit : fits) wrong += fit.mass != expected.mass;
  return wrong;
}
