// Fits the pairs of a binary file, and writes their results to another.
// Usage: fit IN OUT PAIRS_PER_CALL THREADS [trap]. Prints the seconds per pair.
#include <xmmintrin.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <string>
#include <thread>
#include <vector>

#include "svfit.hpp"

int main(int argc, char **argv) {
  std::vector<svfit::Leg> ones, twos;
  std::vector<svfit::Met> mets;
  struct {
    svfit::Leg one, two;
    svfit::Met met;
  } pair;
  FILE *file = std::fopen(argv[1], "rb");
  while (std::fread(&pair, sizeof pair, 1, file)) {
    ones.push_back(pair.one);
    twos.push_back(pair.two);
    mets.push_back(pair.met);
  }
  std::fclose(file);

  const size_t size = mets.size(), step = std::stoul(argv[3]), count = std::stoul(argv[4]);
  std::vector<svfit::Result> results(size);
  auto work = [&](size_t thread) {
    // As some frameworks do: trap invalid operations and divisions by zero, and flush denormals.
    if (argc > 5) _mm_setcsr((_mm_getcsr() & ~0x280) | 0x8040);
    for (size_t i = thread * step; i < size; i += count * step) {
      if (step == 1)
        results[i] = svfit::fit(ones[i], twos[i], mets[i]);
      else
        svfit::fit(std::min(step, size - i), &ones[i], &twos[i], &mets[i], &results[i]);
    }
  };
  const auto start = std::chrono::steady_clock::now();
  std::vector<std::thread> threads;
  for (size_t thread = 1; thread < count; thread++) threads.emplace_back(work, thread);
  work(0);
  for (auto &thread : threads) thread.join();
  const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
  std::printf("%g\n", time.count() / size);

  file = std::fopen(argv[2], "wb");
  std::fwrite(results.data(), sizeof(svfit::Result), size, file);
  std::fclose(file);
  return svfit::error() ? 3 : 0;
}
