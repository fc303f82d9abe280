// The results of ClassicSVfit, under the names of master and of the FastMTT branches.
// Part of svfit-numba's drop-in. The interface is that of ClassicSVfit's authors; this is not their code.
#ifndef SVFIT_NUMBA_SVFITHISTOGRAMADAPTER_H
#define SVFIT_NUMBA_SVFITHISTOGRAMADAPTER_H

#include <Math/Functor.h>
#include <TFile.h>

#include "quantities.h"

class ClassicSVfit;

namespace classic_svFit {

// The getters for the momentum of the pair, or of one tau. They give zero without a solution.
class HistogramAdapterTau {
 public:
  HistogramAdapterTau(const HistogramAdapterTau &) = delete;
  HistogramAdapterTau &operator=(const HistogramAdapterTau &) = delete;

  double getPt() const { return pt_.extractValue(); }
  double getPtErr() const { return pt_.extractUncertainty(); }
  double getPtLmax() const { return pt_.extractLmax(); }
  double getEta() const { return eta_.extractValue(); }
  double getEtaErr() const { return eta_.extractUncertainty(); }
  double getEtaLmax() const { return eta_.extractLmax(); }
  double getPhi() const { return phi_.extractValue(); }
  double getPhiErr() const { return phi_.extractUncertainty(); }
  double getPhiLmax() const { return phi_.extractLmax(); }

  LorentzVector getP4() const {
    if (!pt_.isValidSolution()) return LorentzVector();
    return LorentzVector(ROOT::Math::PtEtaPhiMVector(getPt(), getEta(), getPhi(), mass_));
  }

 private:
  friend class HistogramAdapter;

  HistogramAdapterTau(svfit_bridge::Whose whose, const std::string &label)
      : pt_(svfit_bridge::kPt, whose, label),
        eta_(svfit_bridge::kEta, whose, label),
        phi_(svfit_bridge::kPhi, whose, label) {}

  svfit_bridge::Quantity pt_, eta_, phi_;
  double mass_ = 0;
};

// It has every getter, so whichever adapter a caller casts it to finds its results.
class HistogramAdapter : public HistogramAdapterTau {
 public:
  // As in master.
  explicit HistogramAdapter(const std::string &label)
      : HistogramAdapterTau(svfit_bridge::kPair, label),
        pairMass_(svfit_bridge::kMass, svfit_bridge::kPair, label),
        transverseMass_(svfit_bridge::kTransverseMass, svfit_bridge::kPair, label),
        tau1_(svfit_bridge::kTau1, label + "_tau1"),
        tau2_(svfit_bridge::kTau2, label + "_tau2") {}
  // As in the FastMTT branches. The adapter owns its quantities.
  HistogramAdapter(const std::vector<SVfitQuantity *> &quantities = {}) : HistogramAdapter("ditau") {
    quantities_ = quantities;
  }
  virtual ~HistogramAdapter() {
    for (SVfitQuantity *quantity : quantities_) delete quantity;
  }

  bool isValidSolution() const {
    for (const SVfitQuantity *quantity : quantities_)
      if (!quantity->isValidSolution()) return false;
    return posterior_.fit.valid();
  }

  double getMass() const { return pairMass_.extractValue(); }
  double getMassErr() const { return pairMass_.extractUncertainty(); }
  double getMassLmax() const { return pairMass_.extractLmax(); }
  double getTransverseMass() const { return transverseMass_.extractValue(); }
  double getTransverseMassErr() const { return transverseMass_.extractUncertainty(); }
  double getTransverseMassLmax() const { return transverseMass_.extractLmax(); }
  // In the order of sortMeasuredTauLeptons.
  HistogramAdapterTau *tau1() const { return &tau1_; }
  HistogramAdapterTau *tau2() const { return &tau2_; }

  unsigned registerQuantity(SVfitQuantity *quantity) {
    quantities_.push_back(quantity);
    return getNQuantities() - 1;
  }
  unsigned getNQuantities() const { return unsigned(quantities_.size()); }
  const SVfitQuantity *getQuantity(unsigned index) const { return quantities_.at(index); }
  double extractValue(size_t index) const { return quantities_.at(index)->extractValue(); }
  double extractUncertainty(size_t index) const { return quantities_.at(index)->extractUncertainty(); }
  double extractLmax(size_t index) const { return quantities_.at(index)->extractLmax(); }
  std::vector<double> extractValues() const { return each(&SVfitQuantity::extractValue); }
  std::vector<double> extractUncertainties() const { return each(&SVfitQuantity::extractUncertainty); }
  std::vector<double> extractLmaxima() const { return each(&SVfitQuantity::extractLmax); }

  // With the names of master, and those of the registered quantities.
  void writeHistograms(const std::string &path) const {
    const std::lock_guard<std::recursive_mutex> lock(svfit_bridge::rootMutex());
    const TDirectory::TContext callers;
    TFile file(path.c_str(), "RECREATE");
    if (file.IsZombie()) throw std::runtime_error("cannot write the likelihood file " + path);
    const_cast<HistogramAdapter *>(this)->forEach([](SVfitQuantity &one) { one.writeHistogram(); });
  }

 protected:
  mutable std::vector<SVfitQuantity *> quantities_;

 private:
  friend class ::ClassicSVfit;

  // There is no Markov chain to call this, so a subclass that overrides it must not compile.
  virtual double DoEval(const double *) const final { return 0; }

  template <class Action>
  void forEach(Action act) {
    for (HistogramAdapterTau *part : {static_cast<HistogramAdapterTau *>(this), &tau1_, &tau2_})
      for (SVfitQuantity *quantity : {&part->pt_, &part->eta_, &part->phi_}) act(*quantity);
    act(pairMass_);
    act(transverseMass_);
    for (SVfitQuantity *quantity : quantities_) act(*quantity);
  }

  void take(const svfit_bridge::Fit &fit) {
    posterior_.fit = fit;
    posterior_.points.clear();
    mass_ = fit.get(&svfit_result::mass);
    tau1_.mass_ = fit.parentMass(0);
    tau2_.mass_ = fit.parentMass(1);
    forEach([this](SVfitQuantity &quantity) {
      quantity.posterior_ = &posterior_;
      quantity.histogram_.reset();
    });
    for (SVfitQuantity *quantity : quantities_)  // now, as a caller's may depend on its event
      if (!quantity->value_) quantity->getHistogram();
  }

  std::vector<double> each(double (SVfitQuantity::*extract)() const) const {
    std::vector<double> values;
    for (const SVfitQuantity *quantity : quantities_) values.push_back((quantity->*extract)());
    return values;
  }

  SVfitQuantity::Posterior posterior_;
  svfit_bridge::Quantity pairMass_, transverseMass_;
  mutable HistogramAdapterTau tau1_, tau2_;
};

using HistogramAdapterDiTau = HistogramAdapter;

class DiTauSystemHistogramAdapter : public HistogramAdapter {
 public:
  DiTauSystemHistogramAdapter(const std::vector<SVfitQuantity *> &quantities = {})
      : HistogramAdapter(quantities) {
    using namespace svfit_bridge;
    for (Kind kind : {kPt, kEta, kPhi, kMass, kTransverseMass}) registerQuantity(new Quantity(kind, kPair));
  }
};

class TauTauHistogramAdapter : public DiTauSystemHistogramAdapter {
 public:
  TauTauHistogramAdapter(const std::vector<SVfitQuantity *> &quantities = {})
      : DiTauSystemHistogramAdapter(quantities) {
    using namespace svfit_bridge;
    for (Whose tau : {kTau1, kTau2})
      for (Kind kind : {kPt, kEta, kPhi}) registerQuantity(new Quantity(kind, tau));
  }

  LorentzVector GetFittedHiggsLV() const { return getP4(); }
  LorentzVector GetFittedTau1LV() const { return tau1()->getP4(); }
  LorentzVector GetFittedTau2LV() const { return tau2()->getP4(); }
};

}  // namespace classic_svFit

#endif
