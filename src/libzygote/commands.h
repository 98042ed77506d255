/* Turns zygoted's commands, and a client's hang-up, into calls of the app's handlers. */
#pragma once

#include "libzygote/sources.h"

/* Calls the handlers that a command asks for, and answers it. */
int app_run_command(ZygoteApp *app, Incoming *incoming);
/* Tells the host, and zygoted, that the client has gone. */
void app_disconnect(ZygoteApp *app, Source *client);
