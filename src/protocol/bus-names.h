/* Where the service is on the bus. */
#pragma once

#define BUS_NAME "org.zygote.ActivityManager1"
#define BUS_PATH "/org/zygote/ActivityManager1"
#define BUS_INTERFACE BUS_NAME
#define BUS_PROCESS_INTERFACE "org.zygote.Process1"
#define BUS_ERROR_PREFIX BUS_NAME ".Error."

/* The instance of `zygotectl run-session` is on no bus, and serves this socket in its folder. */
#define BUS_SESSION_SOCKET "control"
