// Functions of the two taus, and their posteriors as histograms.
// Part of svfit-numba's drop-in. The interface is that of ClassicSVfit's authors; this is not their code.
#ifndef SVFIT_NUMBA_QUANTITIES_H
#define SVFIT_NUMBA_QUANTITIES_H

#include <TDirectory.h>
#include <TH1.h>

#include <memory>
#include <mutex>

#include "bridge.h"

namespace svfit_bridge {

// Held while histograms or files are made, so that callers need not switch on ROOT's own locks.
inline std::recursive_mutex &rootMutex() {
  static std::recursive_mutex mutex;
  return mutex;
}

}  // namespace svfit_bridge

namespace classic_svFit {

struct HistogramTools {
  // The ratio of each bin's edges is `step`. The first bin begins at zero.
  static TH1 *makeHistogram(const std::string &name, double low, double high, double step) {
    std::vector<double> edges{0, low > 0 ? low : 0.1};
    while (step > 1 && edges.back() * step <= high) edges.push_back(edges.back() * step);
    return new TH1D(name.c_str(), name.c_str(), int(edges.size()) - 1, edges.data());
  }
  static TH1 *makeHistogram_logBinWidth(const std::string &name, double low, double high, double step) {
    return makeHistogram(name, low, high, step);
  }
  static TH1 *makeHistogram_linBinWidth(const std::string &name, int bins, double low, double high) {
    return new TH1D(name.c_str(), name.c_str(), bins, low, high);
  }

  // The centre of the densest bin.
  static double extractValue(const TH1 *histogram) {
    return extractLmax(histogram) > 0 ? histogram->GetBinCenter(densest(histogram)) : 0;
  }
  static double extractLmax(const TH1 *histogram) { return density(histogram, densest(histogram)); }
  static double extractUncertainty(const TH1 *histogram) {
    const double peak = extractValue(histogram);
    return std::hypot(quantile(histogram, 0.84) - peak, peak - quantile(histogram, 0.16)) / M_SQRT2;
  }

 private:
  static double density(const TH1 *histogram, int bin) {
    return histogram ? histogram->GetBinContent(bin) / histogram->GetBinWidth(bin) : 0;
  }
  static int densest(const TH1 *histogram) {
    int best = 1;
    for (int bin = 2; histogram && bin <= histogram->GetNbinsX(); bin++)
      if (density(histogram, bin) > density(histogram, best)) best = bin;
    return best;
  }
  static double quantile(const TH1 *histogram, double level) {
    double left = histogram ? level * histogram->Integral() : 0;
    for (int bin = 1; left > 0 && bin <= histogram->GetNbinsX(); bin++) {
      if (histogram->GetBinContent(bin) >= left)
        return histogram->GetBinLowEdge(bin) + left / density(histogram, bin);
      left -= histogram->GetBinContent(bin);
    }
    return 0;
  }
};

// A subclass gets its histogram filled in each fit. The quantities that the library summarises
// itself take their values from it, and make a histogram only when one is asked for.
class SVfitQuantity {
 public:
  SVfitQuantity() = default;
  virtual ~SVfitQuantity() = default;

  virtual TH1 *createHistogram(const LorentzVector &vis1, const LorentzVector &vis2,
                               const Vector &met) const = 0;
  virtual double fitFunction(const LorentzVector &tau1, const LorentzVector &tau2,
                             const LorentzVector &pair, const LorentzVector &vis1,
                             const LorentzVector &vis2, const Vector &met) const = 0;

  // Null unless the last fit was valid.
  const TH1 *getHistogram() const {
    if (!histogram_ && posterior_ && posterior_->fit.valid()) fill();
    return histogram_.get();
  }
  void writeHistogram() const {
    if (getHistogram()) histogram_->Write(nullptr, TObject::kWriteDelete);
  }
  double extractValue() const {
    return value_ && posterior_ ? posterior_->fit.get(value_) : HistogramTools::extractValue(getHistogram());
  }
  double extractUncertainty() const {
    return error_ && posterior_ ? posterior_->fit.get(error_)
                                : HistogramTools::extractUncertainty(getHistogram());
  }
  double extractLmax() const { return HistogramTools::extractLmax(getHistogram()); }
  bool isValidSolution() const { return value_ && posterior_ ? posterior_->fit.valid() : extractLmax() > 0; }

 protected:
  SVfitQuantity(float svfit_result::*value, float svfit_result::*error) : value_(value), error_(error) {}

 private:
  friend class HistogramAdapter;

  struct Posterior {  // which an adapter's quantities share
    svfit_bridge::Fit fit;
    std::vector<svfit_bridge::Point> points;  // empty until one of them needs it
  };

  void fill() const {
    const svfit_bridge::Fit &fit = posterior_->fit;
    const LorentzVector vis1 = fit.legs[0].p4(), vis2 = fit.legs[1].p4();
    if (posterior_->points.empty()) posterior_->points = svfit_bridge::points(fit);
    {
      const std::lock_guard<std::recursive_mutex> lock(svfit_bridge::rootMutex());
      const TDirectory::TContext nowhere(nullptr);
      histogram_.reset(createHistogram(vis1, vis2, fit.met));
      if (!histogram_) return;
      histogram_->SetDirectory(nullptr);
      histogram_->ResetBit(TObject::kMustCleanup);
    }
    for (const svfit_bridge::Point &point : posterior_->points) {
      const LorentzVector &one = point.taus[0], &two = point.taus[1];
      histogram_->Fill(fitFunction(one, two, one + two, vis1, vis2, fit.met), point.weight);
    }
  }

  float svfit_result::*value_ = nullptr;
  float svfit_result::*error_ = nullptr;
  Posterior *posterior_ = nullptr;
  mutable std::unique_ptr<TH1> histogram_;
};

}  // namespace classic_svFit

namespace svfit_bridge {

enum Kind { kPt, kEta, kPhi, kMass, kTransverseMass, kEnergy, kEnergyShare };
enum Whose { kTau1, kTau2, kPair };

// Each of the authors' own quantities, with their names and bins.
class Quantity : public classic_svFit::SVfitQuantity {
 public:
  Quantity(Kind kind, size_t whose, const std::string &label = "")
      : SVfitQuantity(value(kind, whose), error(kind, whose)), kind_(kind), whose_(whose), label_(label) {}

  TH1 *createHistogram(const LorentzVector &vis1, const LorentzVector &vis2,
                       const classic_svFit::Vector &met) const override {
    using Tools = classic_svFit::HistogramTools;
    const char *const kinds[] = {"Pt", "Eta", "Phi", "Mass", "TransverseMass", "E", "ERatio"};
    const std::string tau = "Tau" + std::to_string(whose_ + 1);
    const std::string name = (!label_.empty()   ? "ClassicSVfitIntegrand_" + label_ + "_histogram"
                              : whose_ == kPair ? "ClassicSVfitIntegrand_histogram"
                                                : "svfitAlgorithm_histogram" + tau) + kinds[kind_];
    const double step = 1.025, visible = fitFunction(vis1, vis2, vis1 + vis2, vis1, vis2, met);
    switch (kind_) {
      case kPt: return Tools::makeHistogram(name, 1, 1e3, step);
      case kEta: return Tools::makeHistogram_linBinWidth(name, 198, -9.9, 9.9);
      case kPhi: return Tools::makeHistogram_linBinWidth(name, 180, -M_PI, M_PI);
      case kEnergyShare: return Tools::makeHistogram_linBinWidth(name, 200, 0, 1);
      case kEnergy: return Tools::makeHistogram(name, visible / step, std::fmax(1e3, 10 * visible), step);
      default: return Tools::makeHistogram(name, visible / 1.0125, std::fmax(1e4, 10 * visible), step);
    }
  }

  double fitFunction(const LorentzVector &tau1, const LorentzVector &tau2, const LorentzVector &pair,
                     const LorentzVector &vis1, const LorentzVector &vis2,
                     const classic_svFit::Vector &) const final {
    const LorentzVector &p = whose_ == kPair ? pair : whose_ == kTau1 ? tau1 : tau2;
    switch (kind_) {
      case kPt: return p.Pt();
      case kEta: return p.Eta();
      case kPhi: return p.Phi();
      case kMass: return p.M();
      case kEnergy: return p.E();
      case kEnergyShare: return (whose_ == kTau1 ? vis1 : vis2).E() / p.E();
      default: return std::sqrt(std::fmax(1, classic_svFit::square(tau1.Et() + tau2.Et()) - p.Perp2()));
    }
  }

 private:
  using R = svfit_result;
  using Field = float R::*;

  static Field value(Kind kind, size_t whose) {
    const Field fields[][kEnergyShare + 1] = {{&R::tau1_pt, &R::tau1_eta, &R::tau1_phi},
                                              {&R::tau2_pt, &R::tau2_eta, &R::tau2_phi},
                                              {&R::pt, &R::eta, &R::phi, &R::mass, &R::mt}};
    return fields[whose][kind];
  }
  static Field error(Kind kind, size_t whose) {
    const Field fields[kEnergyShare + 1] = {&R::pt_err, &R::eta_err, &R::phi_err, &R::mass_err, &R::mt_err};
    return whose == kPair ? fields[kind] : nullptr;
  }

  Kind kind_;
  size_t whose_;
  std::string label_;
};

template <Kind kind>
struct OfPair : Quantity {
  OfPair() : Quantity(kind, kPair) {}
};

template <Kind kind>
struct OfTau : Quantity {
  OfTau(size_t index) : Quantity(kind, index ? kTau2 : kTau1) {}
};

}  // namespace svfit_bridge

namespace classic_svFit {

using DiTauSystemPtSVfitQuantity = svfit_bridge::OfPair<svfit_bridge::kPt>;
using DiTauSystemEtaSVfitQuantity = svfit_bridge::OfPair<svfit_bridge::kEta>;
using DiTauSystemPhiSVfitQuantity = svfit_bridge::OfPair<svfit_bridge::kPhi>;
using DiTauSystemMassSVfitQuantity = svfit_bridge::OfPair<svfit_bridge::kMass>;
using TransverseMassSVfitQuantity = svfit_bridge::OfPair<svfit_bridge::kTransverseMass>;
using TauPtSVfitQuantity = svfit_bridge::OfTau<svfit_bridge::kPt>;
using TauEtaSVfitQuantity = svfit_bridge::OfTau<svfit_bridge::kEta>;
using TauPhiSVfitQuantity = svfit_bridge::OfTau<svfit_bridge::kPhi>;
using TauESVfitQuantity = svfit_bridge::OfTau<svfit_bridge::kEnergy>;
using TauERatioSVfitQuantity = svfit_bridge::OfTau<svfit_bridge::kEnergyShare>;

// A base for a caller's own quantity of one tau.
class TauSVfitQuantity : public SVfitQuantity {
 public:
  TauSVfitQuantity(size_t index) : m_tauIndex(index), m_tauLabel("Tau" + std::to_string(index + 1)) {}

 protected:
  size_t m_tauIndex;
  std::string m_tauLabel;
};

}  // namespace classic_svFit

#endif
