/* Tells what the differences between twins are. A place that holds, in each twin, that twin's own pid,
 * arguments or reading of a clock becomes a Renewal. No state. */
#pragma once

#include "observer/comparison.h"
#include "observer/draws.h"

#define UNEXPLAINED_MAX 128

/* Sets the renewals in `first`, and leaves in `comparison` only differences that they do not explain: at
 * least one if there is any, and a sample if there are many. */
void explain_differences(Comparison *comparison, const Draws *draws, Pairing *first, const Pairing *second);
