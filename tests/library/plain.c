/* Prints the library's description, one mass, and what becomes of a null pointer. */
#include <stdio.h>

#include "svfit.h"

int main(void) {
  const svfit_leg muon = {33.75f, 0.5f, 1.0f, 0.105f, 13, -1}, tau = {40.0f, -0.5f, 3.0f, 0.75f, 15, 1};
  const svfit_met met = {25.0f, 1.5f, 400.0f, 10.0f, 300.0f};
  svfit_result fit, none;
  if (svfit_fit(&muon, &tau, &met, &fit) != SVFIT_OK) return 1;
  if (svfit_fit(&muon, NULL, &met, &none) != SVFIT_NULL_POINTER || none.valid) return 2;
  printf("%a\n%s\n%s\n%s", fit.mass, svfit_version(), svfit_cpu(), svfit_settings());
  return svfit_fit_many(0, NULL, NULL, NULL, NULL);
}
