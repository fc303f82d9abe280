// The SVfit algorithm of L. Bianchini et al., arXiv:1603.05910; please cite it.
// Part of svfit-numba's drop-in. The interface is that of ClassicSVfit's authors; this is not their code.
#ifndef SVFIT_NUMBA_CLASSICSVFIT_H
#define SVFIT_NUMBA_CLASSICSVFIT_H

// Callers count on getting these with this header.
#include <TBenchmark.h>
#include <TFormula.h>
#include <TMath.h>
#include <TRandom3.h>
#include <TString.h>
#include <TTree.h>

#include <iostream>

#include "svFitHistogramAdapter.h"

class HadTauTFBase;

class ClassicSVfit {
 public:
  ClassicSVfit(int verbosity = 0) : verbosity_(verbosity) {}
  ClassicSVfit(ClassicSVfit &&) = default;
  ClassicSVfit &operator=(ClassicSVfit &&) = default;
  virtual ~ClassicSVfit() = default;

  // The penalty m^-power. It starts as m^-6.
  void addLogM_fixed(bool value, double power = 1) {
    if (value && !(power >= SVFIT_MIN_KAPPA && power <= SVFIT_MAX_KAPPA))
      svfit_bridge::refuse("addLogM_fixed with the power " + std::to_string(power),
                           "give one from " + std::to_string(SVFIT_MIN_KAPPA) + " to " +
                               std::to_string(SVFIT_MAX_KAPPA));
    choices_.kappa = value ? power : 0;
  }
  void addLogM_dynamic(bool value, const std::string &power = "") {
    if (value && !power.empty()) svfit_bridge::refuse("addLogM_dynamic(true)", "use addLogM_fixed");
  }
  // Zero or less lifts it.
  void setDiTauMassConstraint(double mass) { choices_.mass = mass <= 0 ? 0 : mass; }
  // More than the authors' default raises our number of points in proportion.
  void setMaxObjFunctionCalls(unsigned calls) { choices_.effort = calls / 1e5; }
  void setVerbosity(int verbosity) { verbosity_ = verbosity; }
  void setLikelihoodFileName(const std::string &path) { likelihoodFile_ = path; }
  void setTreeFileName(const std::string &path) {
    if (!path.empty()) svfit_bridge::refuse("setTreeFileName", "there is no Markov chain to store");
  }

  void setHadTauTF(const HadTauTFBase *) { refuseTransferFunction("setHadTauTF"); }
  void enableHadTauTF() { refuseTransferFunction("enableHadTauTF"); }
  void setRhoHadTau(double) { refuseTransferFunction("setRhoHadTau"); }
  void disableHadTauTF() {}

  // Takes ownership.
  void setHistogramAdapter(classic_svFit::HistogramAdapter *adapter) {
    if (!adapter) svfit_bridge::refuse("setHistogramAdapter(nullptr)", "pass an adapter");
    if (adapter != adapter_.get()) adapter_.reset(adapter);
  }
  classic_svFit::HistogramAdapter *getHistogramAdapter() const { return adapter_.get(); }

  virtual void integrate(const std::vector<classic_svFit::MeasuredTauLepton> &legs, double metX,
                         double metY, const TMatrixD &cov) {
    const auto start = svfit_bridge::Seconds::now();
    svfit_bridge::Fit fit;
    int error = SVFIT_OK;
    if (legs.size() == 2 && !(legs[0].isPrompt() && legs[1].isPrompt())) {
      const bool swap = classic_svFit::sortMeasuredTauLeptons()(legs[1], legs[0]);
      fit.legs[0] = legs[swap];
      fit.legs[1] = legs[!swap];
      fit.met.SetXYZ(metX, metY, 0);
      fit.inputs = svfit_bridge::event(fit.legs, metX, metY, cov);
      fit.choices = choices_;
      fit.choices.prompt_leg = fit.legs[0].isPrompt();
      error = svfit_classic(&fit.inputs, &fit.choices, &fit.result, nullptr);
    }
    valid_ = false;
    adapter_->take(fit);
    svfit_bridge::require(error);
    valid_ = adapter_->isValidSolution();
    if (!likelihoodFile_.empty()) adapter_->writeHistograms(likelihoodFile_);
    time_ = start.elapsed();
    if (verbosity_ > 0)
      std::cout << "svfit-numba " << svfit_version() << ": mass " << adapter_->getMass() << " +- "
                << adapter_->getMassErr() << ", status " << fit.result.status << std::endl;
  }

  bool isValidSolution() const { return valid_; }
  double getComputingTime_cpu() const { return time_.cpu; }
  double getComputingTime_real() const { return time_.real; }
  double getProbMax() const { svfit_bridge::refuse("getProbMax", "the integrand is not normalised"); }

 private:
  static void refuseTransferFunction(const char *call) {
    svfit_bridge::refuse(call, "export with --transfer-function instead, and call svfit::fit");
  }

  std::unique_ptr<classic_svFit::HistogramAdapter> adapter_{new classic_svFit::DiTauSystemHistogramAdapter};
  svfit_choices choices_{SVFIT_DEFAULT_KAPPA, 0, 1, 0};
  std::string likelihoodFile_;
  svfit_bridge::Seconds time_{-1, -1};
  int verbosity_;
  bool valid_ = false;
};

using ClassicSVfitBase = ClassicSVfit;

#endif
