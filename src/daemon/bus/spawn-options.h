/* Reads the arguments of Spawn. */
#pragma once

#include <systemd/sd-bus.h>

#include "launch/request/request.h"

int bus_read_spawn(sd_bus_message *message, LaunchRequest *request, Error *error);
