/* From a request to a component: names, actions, who may reach what, and each app's quota. */
#pragma once

#include "activity/model/state.h"

/* The members are borrowed. */
typedef struct Request {
    /* Who asks. NULL stands for a caller on the bus, who has been authorized for any component. */
    AppProcess *process;
    Id activity, task;
    const Id *activities; /* for model_set_visible() */
    size_t n_activities;

    const char *target; /* "APP/NAME", "/NAME" within the asking app, "APP", or "" to go by the action */
    Intent intent;
    Result result;
    uint32_t flags;
    int32_t number;
    const char *permission;
    int fd;                /* for the component; taken on success */
    char **wrapper;        /* a command to start the process under, or NULL */
    bool by_administrator; /* who may wrap an app that is not debuggable */

    Call *call; /* is answered, now or later, if the request succeeds; may be NULL */
} Request;

/* A request that fails has changed nothing, and `error` has a name. */
typedef int (*RequestFunction)(Model *model, const Request *request, Error *error);

bool app_has_room_for(const Model *model, Id app, size_t size);
/* Checks the intent and the asker's quota. */
int request_check(const Model *model, const Request *request, Error *error);
void request_charge(const Request *request, Row *row);
bool request_may_reach(const Model *model, const Request *request, Id app, bool exported,
                       const char *permission);
/* Finds a component that the asker may use, in an app that can be started. */
int request_resolve(const Model *model, const Request *request, ComponentKind kind, App **ret_app,
                    uint32_t *ret_component, Error *error);
