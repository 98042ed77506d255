/* Turns a spare into the process that a plan describes: one ordered list of steps, shared by every runtime.
 * This code runs inside other people's programs, so it uses libc alone, and neither NSS nor stdio's streams.
 */
#pragma once

#include "sandbox/specialization.h"

/* Does, while the spare waits, all that does not depend on the plan. Fails unless the process has one thread.
 */
int specialize_prepare(Specialization *specialization, Error *error);

/* All signals are blocked on entry. After a failure the process is in no defined state: report it and
 * _exit(). */
int specialize(Specialization *specialization, Error *error);

/* In the child of Specialization.start_warden: takes the zygote's ids, and the capabilities that a warden
 * needs. It gets no filter and no label, and is not dumpable. */
int specialize_warden(Specialization *specialization, Error *error);

/* In the keeper: takes GUARD_UID as real and saved uid, if it is root and that uid exists, and stops being
 * dumpable. Spares inherit both until they are specialized.
 *
 * `stays_visible` is for a zygoted without privilege under hidepid=, from which /proc would hide a process
 * that is not dumpable. */
int specialize_guard(bool stays_visible, Error *error);
