/* Keeps the settings, the policies and the definitions in step with their files.
 *
 * A reload replaces each in place, so the pointers that are returned here last as long as the object. What
 * they point into does not: take a reference to keep a definition. */
#pragma once

#include <sys/types.h>
#include <systemd/sd-event.h>

#include "config/definition.h"
#include "config/settings.h"
#include "seccomp/policy.h"

typedef struct Configuration Configuration;

/* Whatever the members point to must outlive the configuration. */
typedef struct Folders {
    char **config; /* most important first */
    const char *vendor, *state, *libexec;
} Folders;

/* Called in this order during a reload. A shortage of memory or descriptors can end it after any. */
typedef struct ConfigurationHandler {
    void (*settings_loaded)(void *userdata);
    void (*definitions_loaded)(void *userdata);
    void (*reloaded)(void *userdata);
} ConfigurationHandler;

/* It has the default settings and no definitions until the first configuration_reload(). */
int configuration_new(sd_event *event, const Folders *folders, const ConfigurationHandler *handler,
                      void *userdata, Configuration **ret, Error *error);
Configuration *configuration_free(Configuration *configuration);

/* Reads the files again, which also happens by itself when they change. What is wrong with them is logged. */
int configuration_reload(Configuration *configuration);
/* Reloads now if a file has changed. */
int configuration_refresh(Configuration *configuration);

/* What is wrong with the files now, each with file and line. */
char *const *configuration_problems(Configuration *configuration);
/* For use in `reloaded`, about files that others read. It is logged, and listed until the next reload. */
void configuration_add_problem(Configuration *configuration, int code, const char *problem);

const Folders *configuration_folders(const Configuration *configuration);
const Settings *configuration_settings(const Configuration *configuration);
const Definitions *configuration_definitions(const Configuration *configuration);
Policies *configuration_policies(const Configuration *configuration);
/* See ZygoteSetup.fork_aware. */
char *const *configuration_fork_aware(const Configuration *configuration);

/* It changes with each reload. */
uint64_t configuration_generation(const Configuration *configuration);

/* An error in a file may quote that file. If there are files that not everyone may read, and `viewer` is
 * neither root nor our own user, this cuts such a text off after the file and line. */
void configuration_censor(const Configuration *configuration, uid_t viewer, char *text);
