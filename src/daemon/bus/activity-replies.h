/* The activity manager's state and answers, as dictionaries. No state. */
#pragma once

#include <systemd/sd-bus.h>

#include "activity/manager.h"

/* Each appends the elements of an aa{sv}. Only the last looks at `app`, which is "" for all. */
int bus_list_apps(Manager *manager, const char *app, sd_bus_message *reply);
int bus_list_app_processes(Manager *manager, const char *app, sd_bus_message *reply);
int bus_list_tasks(Manager *manager, const char *app, sd_bus_message *reply);
int bus_list_services(Manager *manager, const char *app, sd_bus_message *reply);
int bus_list_exits(Manager *manager, const char *app, sd_bus_message *reply);

/* Appends an a{sv}. */
int bus_append_call_result(sd_bus_message *reply, const Call *call, bool is_broadcast);
