/* What Display=, GPU=, Sound= and SessionBus= in a manifest give a process: groups, variables and a bus. An
 * isolated process gets none of them. No state, and nothing is started here. */
#pragma once

#include "config/activity.h"
#include "config/manifest.h"
#include "launch/request/request.h"

/* The path of the compositor's socket. The caller frees it. */
char *access_display_socket(const ActivitySettings *settings);

/* Appends the names of groups, of which a machine may have only some. */
int access_list_groups(const Manifest *manifest, char ***groups);

/* The request must have its runtime folder. */
int access_add_to_request(const Manifest *manifest, const ActivitySettings *settings, LaunchRequest *request);
