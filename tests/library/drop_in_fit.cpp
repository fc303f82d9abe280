// Fits the events of a text file through the interface of ClassicSVfit or of FastMTT. It builds
// against the authors' headers as well as ours; -DFAST selects FastMTT.
// Usage: drop_in_fit IN OUT [THREADS]. Prints the CPU seconds for each event.
// A line in: twice (type, pt, eta, phi, mass, decay mode); MET's x, y, xx, xy, yy; kappa; constraint.
#include <array>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <thread>
#include <vector>

#include "TauAnalysis/ClassicSVfit/interface/MeasuredTauLepton.h"
#ifdef FAST
#include "TauAnalysis/ClassicSVfit/interface/FastMTT.h"
#else
#include "TauAnalysis/ClassicSVfit/interface/ClassicSVfit.h"
#endif

using Line = std::array<double, 19>;
using Legs = std::vector<classic_svFit::MeasuredTauLepton>;

#ifdef FAST
using Algorithm = FastMTT;

std::vector<double> fit(FastMTT &algorithm, const Legs &legs, const Line &in, const TMatrixD &cov) {
  algorithm.run(legs, in[12], in[13], cov);
  return {algorithm.getBestP4().M(), algorithm.getBestP4().Pt(), algorithm.getTau1P4().Pt(),
          algorithm.getTau2P4().Pt()};
}
#else
using Algorithm = ClassicSVfit;

std::vector<double> fit(ClassicSVfit &algorithm, const Legs &legs, const Line &in, const TMatrixD &cov) {
  algorithm.addLogM_fixed(in[17] > 0, in[17] > 0 ? in[17] : 4);
  algorithm.setDiTauMassConstraint(in[18]);
  algorithm.integrate(legs, in[12], in[13], cov);
  const classic_svFit::HistogramAdapterDiTau *a = algorithm.getHistogramAdapter();
  return {double(algorithm.isValidSolution()), a->getMass(), a->getMassErr(), a->getPt(),
          a->getPtErr(), a->getEta(), a->getEtaErr(), a->getPhi(), a->getPhiErr(),
          a->getTransverseMass(), a->getTransverseMassErr(), a->tau1()->getPt(), a->tau2()->getPt()};
}
#endif

int main(int argc, char **argv) {
  std::vector<Line> lines;
  FILE *file = std::fopen(argv[1], "r");
  for (Line line; std::fscanf(file, "%lf", &line[0]) == 1; lines.push_back(line))
    for (size_t i = 1; i < line.size(); i++)
      if (std::fscanf(file, "%lf", &line[i]) != 1) return 2;
  std::fclose(file);

  const size_t count = argc > 3 ? std::atoi(argv[3]) : 1;
  std::vector<std::vector<double>> results(lines.size());
  std::vector<Algorithm> algorithms(count);
  auto work = [&](size_t thread) {
    for (size_t i = thread; i < lines.size(); i += count) {
      const Line &in = lines[i];
      const Legs legs{{int(in[0]), in[1], in[2], in[3], in[4], int(in[5])},
                      {int(in[6]), in[7], in[8], in[9], in[10], int(in[11])}};
      const double elements[] = {in[14], in[15], in[15], in[16]};
      results[i] = fit(algorithms[thread], legs, in, TMatrixD(2, 2, elements));
    }
  };
  const std::clock_t start = std::clock();
  std::vector<std::thread> threads;
  for (size_t thread = 1; thread < count; thread++) threads.emplace_back(work, thread);
  work(0);
  for (std::thread &thread : threads) thread.join();
  std::printf("%g\n", double(std::clock() - start) / CLOCKS_PER_SEC / lines.size());

  file = std::fopen(argv[2], "w");
  for (const std::vector<double> &result : results) {
    for (double value : result) std::fprintf(file, "%.17g ", value);
    std::fputc('\n', file);
  }
  return std::fclose(file);
}
