/* org.freedesktop.LogControl1, for `systemctl service-log-level` and `service-log-target`. No state. */
#pragma once

#include <systemd/sd-bus.h>

/* It stays exported for as long as the connection exists. */
int log_control_export(sd_bus *bus);
