// SVfit in RDataFrame, with all cores, and with a variation of the tau energy scale.
//
//   svfit-export svfit --method fast
//   root -b -q -e 'gSystem->Load("svfit/lib/libsvfit.so"); gInterpreter->AddIncludePath("svfit/include")' \
//        'rdataframe.cpp("z.root", "fitted.root")'
#include <ROOT/RDataFrame.hxx>
#include <TROOT.h>

#include <complex>
#include <stdexcept>

#include "svfit.hpp"

// MET loses what the leg gains.
svfit::Result fit_scaled(svfit::Leg one, svfit::Leg two, svfit::Met met, float scale) {
  auto missing = std::polar(met.pt, met.phi);
  for (svfit::Leg *leg : {&one, &two}) {
    if (std::abs(leg->pdg_id) != 15) continue;
    missing -= (scale - 1) * std::polar(leg->pt, leg->phi);
    leg->pt *= scale;
    leg->mass *= scale;
  }
  met.pt = std::abs(missing);
  met.phi = std::arg(missing);
  return svfit::fit(one, two, met);
}

void rdataframe(const char *input, const char *output) {
  if (const char *error = svfit::error()) throw std::runtime_error(error);
  ROOT::EnableImplicitMT();
  ROOT::RDataFrame("events", input)
      .Define("one", "svfit::Leg{pt_1, eta_1, phi_1, m_1, pdgId_1, decayMode_1}")
      .Define("two", "svfit::Leg{pt_2, eta_2, phi_2, m_2, pdgId_2, decayMode_2}")
      .Define("missing", "svfit::Met{met, metphi, metcov00, metcov01, metcov11}")
      .Define("fit", "svfit::fit(one, two, missing)")
      .Define("svfit_mass", "fit.mass")
      .Define("svfit_status", "fit.status")
      .Define("svfit_mass_tesUp", "fit_scaled(one, two, missing, 1.03f).mass")
      .Snapshot("events", output, {"event", "svfit_mass", "svfit_status", "svfit_mass_tesUp"});
}
