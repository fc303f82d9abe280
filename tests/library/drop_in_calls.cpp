// Each call of the authors' interfaces that analyses make. It prints the checks that fail.
#include <functional>
#include <limits>

#include "TauAnalysis/ClassicSVfit/interface/ClassicSVfit.h"
#include "TauAnalysis/ClassicSVfit/interface/ClassicSVfitIntegrand.h"
#include "TauAnalysis/ClassicSVfit/interface/FastMTT.h"
#include "svfit.hpp"

using namespace classic_svFit;
using Leg = MeasuredTauLepton;
using Legs = std::vector<Leg>;

int failures = 0;
#define CHECK(condition) \
  if (!(condition)) failures++, std::cout << "line " << __LINE__ << ": " #condition "\n"

bool near(double value, double expected, double share) { return std::abs(value / expected - 1) < share; }

bool refuses(const std::string &name, const std::function<void()> &call) {
  try {
    call();
  } catch (const std::logic_error &error) {
    return std::string(error.what()).find(name) != std::string::npos;
  }
  return false;
}

// The event that the authors test with.
const Leg electron(Leg::kTauToElecDecay, 33.7393, 0.9409, -0.541458, 0.000511);
const Leg pion(Leg::kTauToHadDecay, 25.7322, 0.618228, 2.79362, 0.13957, 0);
const double metX = 11.7491, metY = -51.9172, elements[] = {787.352, -178.63, -178.63, 179.545};
const TMatrixD cov(2, 2, elements);

double mass(ClassicSVfit &algorithm, const Legs &legs = {electron, pion}) {
  algorithm.integrate(legs, metX, metY, cov);
  return algorithm.getHistogramAdapter()->getMass();
}

void legs() {
  CHECK(electron.decayMode() == -1 && near(electron.p4().Pt(), 33.7393, 1e-12));
  CHECK(Leg(Leg::kTauToMuDecay, 30, 0, 0, 0).mass() == muonMass);
  CHECK(Leg(Leg::kTauToHadDecay, 30, 0, 0, 0.8, 0).mass() == chargedPionMass);
  CHECK(Leg(Leg::kTauToHadDecay, 30, 0, 0, 0.1, 1).mass() == 0.3);
  CHECK(Leg(Leg::kTauToHadDecay, 30, 0, 0, 0.1).mass() == chargedPionMass);
  CHECK(Leg(Leg::kTauToHadDecay, 30, 0, 0, 7, 10).mass() == 1.5);
}

void settings() {
  ClassicSVfit algorithm;
  CHECK(!algorithm.isValidSolution() && algorithm.getHistogramAdapter()->getMass() == 0);
  const double usual = mass(algorithm);
  CHECK(algorithm.isValidSolution() && near(usual, 113.7, 0.01));
  CHECK(algorithm.getComputingTime_cpu() >= 0 && algorithm.getComputingTime_real() >= 0);
  algorithm.addLogM_fixed(false, 6);
  const double free = mass(algorithm);
  CHECK(free > 1.05 * usual);
  algorithm.addLogM_fixed(true, 0);
  CHECK(mass(algorithm) == free);
  algorithm.addLogM_fixed(true, 6);
  algorithm.addLogM_dynamic(false);
  algorithm.disableHadTauTF();
  algorithm.setMaxObjFunctionCalls(100000);
  CHECK(mass(algorithm) == usual);
  algorithm.setDiTauMassConstraint(125.06);
  CHECK(near(mass(algorithm), 125.06, 0.002));
  algorithm.setDiTauMassConstraint(20);  // below the visible mass
  CHECK(mass(algorithm) == 0 && !algorithm.isValidSolution());
  algorithm.setDiTauMassConstraint(-1);
  CHECK(mass(algorithm) == usual);
  algorithm.setMaxObjFunctionCalls(4000000000u);
  CHECK(mass(algorithm) != usual && near(mass(algorithm), usual, 0.01));

  CHECK(refuses("addLogM_dynamic", [&] { algorithm.addLogM_dynamic(true, "m/100"); }));
  CHECK(refuses("addLogM_fixed", [&] { algorithm.addLogM_fixed(true, -1); }));
  CHECK(refuses("setHadTauTF", [&] { algorithm.setHadTauTF(nullptr); }));
  CHECK(refuses("enableHadTauTF", [&] { algorithm.enableHadTauTF(); }));
  CHECK(refuses("setTreeFileName", [&] { algorithm.setTreeFileName("chain.root"); }));
}

void adapters() {
  ClassicSVfit algorithm;
  const double usual = mass(algorithm, {pion, electron});
  auto *branch = static_cast<DiTauSystemHistogramAdapter *>(algorithm.getHistogramAdapter());
  auto *master = static_cast<HistogramAdapterDiTau *>(algorithm.getHistogramAdapter());
  CHECK(branch->getMass() == usual && branch->extractValue(3) == usual);
  CHECK(near(master->getP4().M(), usual, 1e-9) && near(master->getP4().Pt(), branch->getPt(), 1e-9));
  CHECK(near(branch->getTransverseMass(), 114.242, 0.03) && branch->getMassErr() > 50);
  CHECK(branch->getPtErr() > 0 && master->tau1()->getPtErr() > 0 && master->getMassLmax() > 0);
  const LorentzVector first = master->tau1()->getP4();
  CHECK(near(first.Eta(), electron.eta(), 0.02) && near(first.M(), tauLeptonMass, 1e-6));

  algorithm.setHistogramAdapter(new TauTauHistogramAdapter());
  algorithm.setLikelihoodFileName("likelihood.root");
  CHECK(mass(algorithm) == usual);
  auto *taus = static_cast<TauTauHistogramAdapter *>(algorithm.getHistogramAdapter());
  CHECK(taus->GetFittedTau1LV() == first && near(taus->GetFittedTau2LV().Eta(), pion.eta(), 0.02));
  TFile file("likelihood.root");
  for (const char *name : {"ClassicSVfitIntegrand_histogramMass", "ClassicSVfitIntegrand_ditau_histogramMass"})
    CHECK(near(HistogramTools::extractValue(file.Get<TH1>(name)), usual, 0.04));
}

struct SecondEta : SVfitQuantity {
  TH1 *createHistogram(const LorentzVector &, const LorentzVector &, const Vector &) const override {
    return new TH1D("eta", "", 600, -3, 3);
  }
  double fitFunction(const LorentzVector &, const LorentzVector &tau2, const LorentzVector &,
                     const LorentzVector &, const LorentzVector &, const Vector &) const override {
    return tau2.Eta();
  }
};

struct OwnAdapter : TauTauHistogramAdapter {
  unsigned eta = registerQuantity(new SecondEta), share = registerQuantity(new TauERatioSVfitQuantity(1));
};

void subclass() {
  ClassicSVfit algorithm;
  algorithm.setHistogramAdapter(new OwnAdapter);
  const auto *own = static_cast<OwnAdapter *>(algorithm.getHistogramAdapter());
  for (double eta : {-1.0, 1.5}) {  // the library itself orders two hadrons by eta
    mass(algorithm, {Leg(Leg::kTauToHadDecay, 20, eta, -0.5, 0.8, 1), pion});
    CHECK(algorithm.isValidSolution() && own->eta == 11 && near(own->extractValue(own->eta), eta, 0.06));
    CHECK(own->extractValue(own->share) > 0 && own->extractUncertainty(own->eta) < 0.1);
  }
  mass(algorithm, {});
  CHECK(own->extractValue(own->eta) == 0);
}

void prompt() {
  ClassicSVfit algorithm;
  const Leg muon(Leg::kPrompt, 33.7393, 0.9409, -0.541458, muonMass);
  CHECK(mass(algorithm, {pion, muon}) > 0);
  CHECK(near(algorithm.getHistogramAdapter()->tau1()->getPt(), muon.pt(), 1e-3));
  CHECK(mass(algorithm, {muon, muon}) == 0);
  CHECK(refuses("kPrompt", [&] { FastMTT().run({muon, pion}, metX, metY, cov); }));
}

void fastmtt() {
  FastMTT algorithm;
  algorithm.setLikelihoodParams({6, 1 / 1.15});
  algorithm.enableComponent(fastMTT::MET);
  algorithm.disableComponent(fastMTT::PX);
  algorithm.run({electron, pion}, metX, metY, cov);
  CHECK(near(algorithm.getBestP4().M(), 105.5822446, 1e-8));  // as the authors' program gives
  CHECK(algorithm.getBestP4() == algorithm.getTau1P4() + algorithm.getTau2P4());
  CHECK(near(algorithm.getTau1P4().Pt() * std::get<0>(algorithm.getBestX()), electron.pt(), 1e-12));
  algorithm.run({pion, electron}, metX, metY, cov);
  CHECK(near(algorithm.getBestP4().M(), 100.9559439, 1e-8));  // it depends on the order
  CHECK(near(algorithm.getTau1P4().Pt(), 25.99212121, 1e-8) && near(algorithm.getTau2P4().Pt(), 96.398, 1e-8));
  CHECK(refuses("setLikelihoodParams", [&] { algorithm.setLikelihoodParams({3, 1}); }));
  CHECK(refuses("enableComponent", [&] { algorithm.enableComponent(fastMTT::PX); }));
  CHECK(refuses("disableComponent", [&] { algorithm.disableComponent(fastMTT::MASS); }));
  CHECK(refuses("getBestLikelihood", [&] { algorithm.getBestLikelihood(); }));
}

// The masses are those of the authors' FastMTT.
void oddEvents() {
  const Leg muon(Leg::kTauToMuDecay, 38.1, 0.4, 0.3, 0.106), tau(Leg::kTauToHadDecay, 44, -0.2, 2.1, 0.8, 1);
  const auto matrix = [](double xy, double yx) {
    const double all[] = {210, xy, yx, 260};
    return TMatrixD(2, 2, all);
  };
  const auto gives = [](double expected, const Legs &legs, double x, double y, const TMatrixD &given) {
    FastMTT fast;
    fast.run(legs, x, y, given);
    return std::abs(fast.getBestP4().M() - expected) < 0.01;
  };
  const auto classic = [](const Legs &legs, const TMatrixD &given) {
    ClassicSVfit algorithm;
    algorithm.integrate(legs, 23.6, 46.3, given);
    return algorithm.getHistogramAdapter()->getMass();
  };
  const TMatrixD usual = matrix(15, 15);
  const auto at = [](double phi) { return Leg(Leg::kTauToMuDecay, 38.1, 0.4, phi, 0.106); };
  for (double phi : {6.4, 6.4 - 6 * M_PI}) {
    CHECK(gives(143.12, {at(phi), tau}, 23.6, 46.3, usual));
    CHECK(near(classic({at(phi), tau}, usual), classic({at(6.4 - 2 * M_PI), tau}, usual), 1e-6));
  }
  double pt = 40;  // rounding leaves some of these taus above 1.5 GeV, and some not
  for (double expected : {105.28, 106.59, 108.89, 128.79, 130.28, 130.61, 132.05, 132.34})
    CHECK(gives(expected, {muon, Leg(Leg::kTauToHadDecay, pt++, -0.2, 2.1, 1.6, 10)}, 23.6, 46.3, usual));
  for (const TMatrixD &half : {matrix(150, 0), matrix(0, 150)}) {
    CHECK(gives(126.55, {muon, tau}, 23.6, 46.3, half));
    TMatrixD same = matrix(75, 75);  // with the same chi^2
    same *= half.Determinant() / same.Determinant();
    CHECK(near(classic({muon, tau}, half), classic({muon, tau}, same), 1e-6));
  }
  CHECK(gives(91.77, {muon, tau}, -400, -600, usual));
  CHECK(gives(80.97, {muon, tau}, -200, -300, usual));  // unlikely, but above zero
}

void badEvent(const Legs &legs, double x, const TMatrixD &matrix) {
  ClassicSVfit classic;
  FastMTT fast;
  CHECK(mass(classic) > 0);
  fast.run({electron, pion}, metX, metY, cov);
  classic.integrate(legs, x, metY, matrix);
  fast.run(legs, x, metY, matrix);
  const HistogramAdapterDiTau *adapter = classic.getHistogramAdapter();
  CHECK(!classic.isValidSolution() && adapter->getMass() == 0 && adapter->getMassLmax() == 0);
  CHECK(adapter->tau2()->getP4() == LorentzVector());
  CHECK(fast.getBestP4() == LorentzVector() && fast.getTau1P4() == LorentzVector());
}

void badEvents() {
  const double nan = std::numeric_limits<double>::quiet_NaN();
  for (const Legs &legs : std::vector<Legs>{{}, {pion}, {pion, electron, pion}, {Leg(), pion},
                                            {Leg(17, 30, 0, 0, 9), pion},
                                            {Leg(Leg::kTauToMuDecay, -999, 0, 0, 0), pion},
                                            {Leg(Leg::kTauToHadDecay, 30, 0, 0, nan, 1), pion}})
    badEvent(legs, metX, cov);
  for (double x : {nan, -999.0, 1e300}) badEvent({electron, pion}, x, cov);
  for (const TMatrixD &matrix : {TMatrixD(), TMatrixD(2, 2)}) badEvent({electron, pion}, metX, matrix);
}

// The same library serves svfit.hpp, with the authors' defaults.
void plain() {
  ClassicSVfit algorithm;
  const svfit::Result fit = svfit::fit(svfit::make_leg(electron.p4(), 11), svfit::make_leg(pion.p4(), 15, 0),
                                       svfit::make_met_xy(metX, metY, cov));
  CHECK(near(fit.mass, mass(algorithm), 1e-3));
}

int main() {
  for (auto test : {legs, settings, adapters, subclass, prompt, fastmtt, oddEvents, badEvents, plain}) test();
  return failures;
}
