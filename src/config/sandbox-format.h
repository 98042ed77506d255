/* A sandbox as text, for people. */
#pragma once

#include "config/sandbox-types.h"

/* Appends KEY=VALUE for each key that is set. */
int sandbox_format(const Sandbox *sandbox, char ***assignments);
