/* Builds the launch requests that zygoted makes in an app's name. No state, and nothing is started here. */
#pragma once

#include "activity/model/model.h"
#include "launch/request/request.h"

/* A request without a command, to run in `folder`, which may be NULL. Takes the contents of the sandbox. */
int app_request_new(const char *app, const char *name, const char *folder, Sandbox *sandbox,
                    LaunchRequest **ret, Error *error);

/* Adds the manifest's command, variables and choice of zygote. */
int app_request_add_command(LaunchRequest *request, const Manifest *manifest, Error *error);
/* Adds those, and all else that the manifest and the row say about this process. `runtime_folder` is
 * the mount point of its XDG_RUNTIME_DIR. */
int app_request_add_process(LaunchRequest *request, const Model *model, const AppProcess *row,
                            const char *runtime_folder, Error *error);
