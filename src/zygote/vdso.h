/* The vDSO tells the time, and on newer kernels draws random numbers, without a system call that the observer
 * could see. No state. */
#pragma once

#include "observer/pairing.h"

/* Fills in, for each such function, code that makes the system call instead. */
int vdso_prepare_patches(Patch *patches, size_t n_patches);
