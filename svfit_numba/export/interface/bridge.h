// From the classes of svfit-numba's drop-in to its library. Nothing here is for callers.
#ifndef SVFIT_NUMBA_BRIDGE_H
#define SVFIT_NUMBA_BRIDGE_H

#include <TMatrixD.h>
#include <time.h>

#include <chrono>
#include <stdexcept>

#include "../../../svfit_drop_in.h"
#include "MeasuredTauLepton.h"

namespace svfit_bridge {

using classic_svFit::LorentzVector;
using classic_svFit::MeasuredTauLepton;

[[noreturn]] inline void refuse(const std::string &call, const std::string &cure) {
  throw std::logic_error("svfit-numba's drop-in does not offer " + call + "; " + cure);
}

// For what no event is to blame for, such as a CPU that is too old.
inline void require(int error) {
  if (error) throw std::runtime_error(std::string("libsvfit: ") + svfit_error_message(error));
}

// Zero for an unknown type, which the library's checks refuse.
inline int pdgId(const MeasuredTauLepton &leg) {
  switch (leg.type()) {
    case MeasuredTauLepton::kTauToHadDecay: return 15;
    case MeasuredTauLepton::kTauToMuDecay: return 13;
    case MeasuredTauLepton::kTauToElecDecay: return 11;
    case MeasuredTauLepton::kPrompt: return leg.mass() < classic_svFit::muonMass / 2 ? 11 : 13;
    default: return 0;
  }
}

// The library refuses more than one turn. A smaller angle keeps its bits, which seed the fit.
inline double wrapped(double phi) {
  const double turn = 2 * std::acos(-1.0);
  return std::abs(phi) > turn ? std::remainder(phi, turn) : phi;
}

// A matrix that is too small becomes zeros, which the checks refuse as well.
inline svfit_event event(const MeasuredTauLepton *legs, double x, double y, const TMatrixD &cov) {
  svfit_event made{};
  for (int i = 0; i < 2; i++) {
    const MeasuredTauLepton &leg = legs[i];
    made.legs[i] = {float(leg.pt()),   float(leg.eta()), float(wrapped(leg.phi())),
                    float(leg.mass()), pdgId(leg),       leg.decayMode()};
  }
  made.met_x = float(x);
  made.met_y = float(y);
  if (cov.GetNrows() < 2 || cov.GetNcols() < 2) return made;
  const double *first = cov.GetMatrixArray(), *second = first + cov.GetNcols();
  // The authors invert the matrix as it is. Its symmetric part, times `scale`, has the same chi^2.
  const double xx = first[0], yy = second[1];
  const double xy = 0.5 * (first[1] + second[0]), skew = 0.5 * (first[1] - second[0]);
  const double scale = 1 + skew * skew / (xx * yy - xy * xy);
  made.cov_xx = float(scale * xx);
  made.cov_xy = float(scale * xy);
  made.cov_yy = float(scale * yy);
  return made;
}

// One call of ClassicSVfit::integrate. It has all that is needed to repeat the fit.
struct Fit {
  MeasuredTauLepton legs[2];
  classic_svFit::Vector met;
  svfit_event inputs{};
  svfit_choices choices{};
  svfit_result result{};

  // The authors' constraint is exact, so an event that cannot meet it has no solution.
  bool valid() const { return result.valid && !(result.status & SVFIT_CONSTRAINT_MISSED); }
  double get(float svfit_result::*field) const { return valid() ? double(result.*field) : 0.0; }

  double parentMass(int side) const {
    return legs[side].isPrompt() ? legs[side].mass() : classic_svFit::tauLeptonMass;
  }
};

struct Point {
  LorentzVector taus[2];
  double weight;
};

// The posterior as weighted points, from a second and longer fit.
inline std::vector<Point> points(const Fit &fit) {
  const double effort = 32;      // a histogram's bins need more points than a summary does
  const double entries = 90000;  // the sum of the weights: the length of the authors' chain
  std::vector<Point> all;
  if (!fit.valid()) return all;
  svfit_choices choices = fit.choices;
  choices.effort = std::fmax(choices.effort, effort);
  svfit_result result;
  svfit_points raw;
  require(svfit_classic(&fit.inputs, &choices, &result, &raw));
  double sum = 0;
  for (size_t i = 0; i < raw.count; i++) {
    if (!(raw.weights[i] > 0)) continue;
    Point point;
    for (int side = 0; side < 2; side++) {
      const float *const *p = raw.momenta[side];
      point.taus[side] = ROOT::Math::PxPyPzMVector(p[0][i], p[1][i], p[2][i], fit.parentMass(side));
    }
    sum += point.weight = raw.weights[i];
    all.push_back(point);
  }
  for (Point &point : all) point.weight *= entries / sum;
  return all;
}

struct Seconds {
  double cpu, real;

  static Seconds now() {
    timespec used{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    const std::chrono::duration<double> wall = std::chrono::steady_clock::now().time_since_epoch();
    return {double(used.tv_sec) + 1e-9 * double(used.tv_nsec), wall.count()};
  }

  Seconds elapsed() const {
    const Seconds end = now();
    return {end.cpu - cpu, end.real - real};
  }
};

}  // namespace svfit_bridge

#endif
