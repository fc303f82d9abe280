// The visible products of one tau.
// Part of svfit-numba's drop-in. The interface is that of ClassicSVfit's authors; this is not their code.
#ifndef SVFIT_NUMBA_MEASUREDTAULEPTON_H
#define SVFIT_NUMBA_MEASUREDTAULEPTON_H

#include "svFitAuxFunctions.h"

namespace classic_svFit {

class MeasuredTauLepton {
 public:
  enum kDecayType { kUndefinedDecayType, kTauToHadDecay, kTauToElecDecay, kTauToMuDecay, kPrompt };

  MeasuredTauLepton() = default;
  // The mass is moved into the range that the type and the decay mode allow.
  MeasuredTauLepton(int type, double pt, double eta, double phi, double mass, int decayMode = -1)
      : type_(type), decayMode_(decayMode), pt_(pt), eta_(eta), phi_(phi), mass_(allowed(mass)) {}

  int type() const { return type_; }
  int decayMode() const { return decayMode_; }
  bool isLeptonicTauDecay() const { return type_ == kTauToElecDecay || type_ == kTauToMuDecay; }
  bool isHadronicTauDecay() const { return type_ == kTauToHadDecay; }
  bool isPrompt() const { return type_ == kPrompt; }

  double pt() const { return pt_; }
  double eta() const { return eta_; }
  double phi() const { return phi_; }
  double mass() const { return mass_; }
  double px() const { return pt_ * std::cos(phi_); }
  double py() const { return pt_ * std::sin(phi_); }
  double pz() const { return pt_ * std::sinh(eta_); }
  double p() const { return pt_ * std::cosh(eta_); }
  double energy() const { return std::sqrt(square(p()) + square(mass_)); }
  Vector p3() const { return Vector(px(), py(), pz()); }
  LorentzVector p4() const { return LorentzVector(px(), py(), pz(), energy()); }
  double cosPhi_sinTheta() const { return std::cos(phi_) / std::cosh(eta_); }
  double sinPhi_sinTheta() const { return std::sin(phi_) / std::cosh(eta_); }
  double cosTheta() const { return std::tanh(eta_); }

  void roundToNdigits(unsigned digits = 3) {
    for (double *x : {&pt_, &eta_, &phi_}) *x = classic_svFit::roundToNdigits(*x, digits);
  }

 private:
  static double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

  double allowed(double given) const {
    const double lightestResonance = 0.3, heaviestHadron = 1.5;
    if (type_ == kTauToElecDecay) return clamp(given, electronMass, electronMass);
    if (type_ == kTauToMuDecay) return clamp(given, muonMass, muonMass);
    if (type_ != kTauToHadDecay) return clamp(given, electronMass, tauLeptonMass);
    if (decayMode_ == 0) return clamp(given, chargedPionMass, chargedPionMass);
    return clamp(given, decayMode_ == -1 ? chargedPionMass : lightestResonance, heaviestHadron);
  }

  int type_ = kUndefinedDecayType, decayMode_ = -1;
  double pt_ = 0, eta_ = 0, phi_ = 0, mass_ = 0;
};

// Prompt legs come first, then leptons, then hadrons; and among equals the higher pT.
struct sortMeasuredTauLeptons {
  bool operator()(const MeasuredTauLepton &one, const MeasuredTauLepton &two) const {
    return rank(one) == rank(two) ? one.pt() > two.pt() : rank(one) < rank(two);
  }

 private:
  static int rank(const MeasuredTauLepton &leg) {
    return leg.isPrompt() ? 0 : leg.isLeptonicTauDecay() ? 1 : 2;
  }
};

}  // namespace classic_svFit

#endif
