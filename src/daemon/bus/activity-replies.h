/* The activity manager's state and answers, as dictionaries. No state. */
#pragma once

#include <systemd/sd-bus.h>

#include "activity/manager.h"

/* What a list is made from, and for whom. */
typedef struct BusListing {
    Manager *manager;
    const Launcher *launcher;
    uid_t viewer;
    const char *app; /* the call's argument, or "" */
} BusListing;

/* Each appends the elements of an aa{sv}. Only the last looks at `app`, which is "" for all, or NULL for the
 * viewer's own launches. */
int bus_list_apps(const BusListing *listing, sd_bus_message *reply);
int bus_list_app_processes(const BusListing *listing, sd_bus_message *reply);
int bus_list_tasks(const BusListing *listing, sd_bus_message *reply);
int bus_list_services(const BusListing *listing, sd_bus_message *reply);
int bus_list_exits(const BusListing *listing, sd_bus_message *reply);

/* Each appends an a{sv}. */
int bus_append_app_process(sd_bus_message *reply, const State *state, const AppProcess *process);
int bus_append_call_result(sd_bus_message *reply, const Call *call, bool is_broadcast);
