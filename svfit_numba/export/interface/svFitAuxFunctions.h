// Types and constants, in GeV.
// Part of svfit-numba's drop-in. The interface is that of ClassicSVfit's authors; this is not their code.
#ifndef SVFIT_NUMBA_SVFITAUXFUNCTIONS_H
#define SVFIT_NUMBA_SVFITAUXFUNCTIONS_H

#include <Math/LorentzVector.h>
#include <Math/Vector3D.h>
#include <Math/Vector4D.h>
#include <TGraphErrors.h>

#include <cmath>
#include <string>
#include <vector>

namespace classic_svFit {

using Vector = ROOT::Math::XYZVector;
using LorentzVector = ROOT::Math::PxPyPzEVector;

constexpr double square(double x) { return x * x; }
constexpr double cube(double x) { return x * square(x); }
constexpr double fourth(double x) { return square(square(x)); }

constexpr double electronMass = 0.000511, electronMass2 = square(electronMass);
constexpr double muonMass = 0.10566, muonMass2 = square(muonMass);
constexpr double chargedPionMass = 0.13957, chargedPionMass2 = square(chargedPionMass);
constexpr double neutralPionMass = 0.13498, neutralPionMass2 = square(neutralPionMass);
constexpr double rhoMesonMass = 0.77526, rhoMesonMass2 = square(rhoMesonMass);
constexpr double a1MesonMass = 1.23, a1MesonMass2 = square(a1MesonMass);
constexpr double tauLeptonMass = 1.77685, tauLeptonMass2 = square(tauLeptonMass);

// Keeps that many digits after the leading one.
inline double roundToNdigits(double x, int digits = 3) {
  if (x == 0 || !std::isfinite(x)) return x;
  const double scale = std::pow(10.0, digits - std::floor(std::log10(std::abs(x))));
  return std::nearbyint(x * scale) / scale;
}

}  // namespace classic_svFit

#endif
