/* What is to be launched: a request, and all that has been decided about it. launch.c fills in the members
 * in their order; authorization and the plan only read them. */
#pragma once

#include "cgroup/bounds.h"
#include "launch/common/configuration.h"
#include "launch/request/match.h"
#include "launch/zygotes/profile.h"

typedef struct LaunchSpec {
    LaunchRequest *request;
    uint64_t start_usec;
    Context context;     /* the caller's */
    CgroupBounds bounds; /* likewise */
    Match match;
    uint64_t generation; /* of the configuration that it was found in */
    Sandbox sandbox;
    Identity identity;  /* that the program runs as */
    char **group_names; /* the primary one first; only if polkit may have to be shown them */
    bool is_elevated;   /* see authorize_is_elevation() */
    bool needed_authorization;
    bool filter_by_prctl; /* as in the plan */
} LaunchSpec;

void launch_spec_done(LaunchSpec *spec);
/* And the sandbox and the identity, which follow from it. */
void launch_spec_forget_match(LaunchSpec *spec);

/* For ps and the log. */
const char *launch_spec_name(const LaunchSpec *spec);

static inline uid_t launch_spec_owner(const LaunchSpec *spec) {
    return spec->request->caller.identity.uid;
}

/* The caller's context, with the limits and the priority that the sandbox sets. */
Context launch_spec_context(const LaunchSpec *spec);

/* How long what the program leaves running may stay. 0 is not at all. */
uint64_t launch_spec_stop_timeout(const LaunchSpec *spec);
/* Whether the client gets the listener of the program's filter, with which it could let any call through. */
bool launch_spec_shows_refusals(const LaunchSpec *spec);

/* The sandbox of the manifest or the definition, which the request's keys override. */
const Sandbox *launch_spec_base_sandbox(const LaunchSpec *spec);
/* Fails with -ESTALE if the files now give the launch another sandbox than they did at the match. */
int launch_spec_check_current(const LaunchSpec *spec, const Configuration *configuration, Error *error);
/* Sets `sandbox`, once there is a match. */
int launch_spec_build_sandbox(LaunchSpec *spec, Error *error);

/* Whether launch_spec_resolve_identity() may block in NSS, and so belongs on a worker's thread. */
bool launch_spec_needs_lookup(const LaunchSpec *spec);
/* Sets `identity`, once there is a sandbox, and fills in a login's environment if that was asked for. */
int launch_spec_resolve_identity(LaunchSpec *spec, Error *error);
