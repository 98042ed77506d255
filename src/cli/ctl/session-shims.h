/* The shims of `zygotectl run-session`: one for each defined program that is on PATH. No state. */
#pragma once

#include "cli/ctl/ctl.h"

/* Their folder, within the session's. */
#define SESSION_SHIMS "bin"

/* Writes those that are missing, for the session that ZYGOTE_RUNTIME_DIR names. */
int session_shims_write(Ctl *ctl, Error *error);
