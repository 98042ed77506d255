/* The runtimes of this build, as listed in meson.build. */
#pragma once

#include "runtime/runtime.h"

/* Ends with NULL. */
extern const Runtime *const runtimes[];

#define RUNTIME_FOREACH(each) for (const Runtime *const *each = runtimes; *each; each++)

/* Returns the runtime with which `zygotectl learn` observes a program. */
const Runtime *runtime_for_program(const char *program);

/* If the command is one for a runtime's host, puts that host in front of it. */
int runtime_add_host(const char *libexec_folder, char ***argv);
