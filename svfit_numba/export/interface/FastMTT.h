// FastMTT, arXiv:2509.26069, with the numbers of the branch fastMTT_19_02_2019.
// Part of svfit-numba's drop-in. The interface is that of A. Kalinowski and W. Matyszkiewicz; this is not their code.
#ifndef SVFIT_NUMBA_FASTMTT_H
#define SVFIT_NUMBA_FASTMTT_H

#include <TBenchmark.h>

#include <bitset>
#include <tuple>

#include "bridge.h"

using LorentzVector = classic_svFit::LorentzVector;

namespace fastMTT {
enum likelihoodComponent { MET, MASS, PX, PY, ENERGY, IP };
}

class FastMTT {
 public:
  void initialize() {}

  // After a bad event, every four-vector and both shares are zero.
  void run(const std::vector<classic_svFit::MeasuredTauLepton> &legs, const double &metX,
           const double &metY, const TMatrixD &cov) {
    const auto start = svfit_bridge::Seconds::now();
    *this = FastMTT();
    if (legs.size() != 2) return;
    if (legs[0].isPrompt() || legs[1].isPrompt())
      svfit_bridge::refuse("FastMTT::run with kPrompt", "use ClassicSVfit");
    svfit_event event = svfit_bridge::event(legs.data(), metX, metY, cov);
    for (int i = 0; i < 2; i++) event.legs[i].mass = float(massForScan(legs[i]));
    svfit_bridge::require(svfit_fastmtt(&event, shares_));
    if (shares_[0] > 0) {
      for (int i = 0; i < 2; i++) taus_[i] = legs[i].p4() / shares_[i];
      pair_ = taus_[0] + taus_[1];
    }
    time_ = start.elapsed();
  }

  const LorentzVector &getBestP4() const { return pair_; }
  // In the order in which the legs were given.
  const LorentzVector &getTau1P4() const { return taus_[0]; }
  const LorentzVector &getTau2P4() const { return taus_[1]; }
  std::tuple<double, double> getBestX() const { return std::make_tuple(shares_[0], shares_[1]); }

  double getCpuTime(const std::string &step) const { return step == "scan" ? time_.cpu : 0; }
  double getRealTime(const std::string &step) const { return step == "scan" ? time_.real : 0; }

  // The likelihood is fixed, so these accept only what leaves it as it is.
  void setLikelihoodParams(const std::vector<double> &values) {
    const double power = 6, scale = 1 / 1.15, rounding = 1e-6;
    if (values.size() >= 2 && !(values[0] == power && std::abs(values[1] - scale) < rounding))
      svfit_bridge::refuse("FastMTT::setLikelihoodParams", "keep the default {6, 1 / 1.15}");
  }
  void enableComponent(fastMTT::likelihoodComponent term) {
    if (term == fastMTT::PX || term == fastMTT::PY)
      svfit_bridge::refuse("FastMTT::enableComponent for PX or PY", "leave the call out");
  }
  void disableComponent(fastMTT::likelihoodComponent term) {
    if (term == fastMTT::MET || term == fastMTT::MASS)
      svfit_bridge::refuse("FastMTT::disableComponent for MET or MASS", "leave the call out");
  }

  double getBestLikelihood() const {
    svfit_bridge::refuse("FastMTT::getBestLikelihood", "only the best point is kept");
  }
  double getLikelihoodForX(double *) const {
    svfit_bridge::refuse("FastMTT::getLikelihoodForX", "only the best point is kept");
  }

 private:
  // The authors compute the mass again from the four-vector, and replace one above the limit. A leg
  // was clamped to that very limit, so rounding decides. Their result keeps the clamped mass.
  static double massForScan(const classic_svFit::MeasuredTauLepton &leg) {
    const double heaviestHadron = 1.5, replacement = 0.3;
    return leg.isHadronicTauDecay() && leg.p4().M() > heaviestHadron ? replacement : leg.mass();
  }

  double shares_[2] = {0, 0};
  LorentzVector taus_[2], pair_;
  svfit_bridge::Seconds time_{0, 0};
};

#endif
