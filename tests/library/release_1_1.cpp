// The forms of release 1.1, where Leg and Met were the C structs. It needs C++20, and
// -DSVFIT_PLAIN_STRUCTS. It exits with the number of forms that give another fit.
#include <array>
#include <type_traits>
#include <vector>

#include "svfit.hpp"

static_assert(std::is_same_v<svfit::Leg, svfit_leg> && std::is_aggregate_v<svfit::Met>);

struct Event {
  svfit::Leg one, two;
  svfit::Met met;
};

template <class T>
const T &either(const T &one, const T &) { return one; }

int main() {
  const svfit::Leg muon{.pt = 38.5f, .eta = 0.5f, .phi = 0.25f, .mass = 0, .pdg_id = 13, .decay_mode = -1};
  svfit_leg tau = {44, -0.25f, 2, 0.75f, 15, 1};
  const svfit::Met met{52, 1.125f, 210, 15, 260};
  const Event elided = {38.5f, 0.5f, 0.25f, 0, 13, -1, 44, -0.25f, 2, 0.75f, 15, 1, 52, 1.125f, 210, 15, 260};
  const std::array<svfit::Leg, 2> both = {38.5f, 0.5f, 0.25f, 0, 13, -1, 44, -0.25f, 2, 0.75f, 15, 1};
  const svfit::Leg *pointer = &tau;
  svfit::Leg &reference = tau;
  const std::vector<svfit::Leg> legs = std::vector<svfit_leg>{muon, tau};
  svfit::Result (*function)(const svfit_leg &, const svfit_leg &, const svfit_met &) = svfit::fit;

  svfit_result expected;
  svfit_fit(&muon, &tau, &met, &expected);
  int wrong = !expected.valid;
  for (const svfit::Result &fit :
       {svfit::fit(elided.one, elided.two, elided.met), svfit::fit(both[0], both[1], met),
        svfit::fit(either(muon, tau), *pointer, met), function(legs[0], reference, met),
        svfit::fit(muon, tau, {.pt = 52, .phi = 1.125f, .cov_xx = 210, .cov_xy = 15, .cov_yy = 260})})
    wrong += fit.mass != expected.mass;
  return wrong;
}
