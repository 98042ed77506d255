/* org.freedesktop.LogControl1, for `systemctl service-log-level` and `service-log-target`. No state. */
#pragma once

#include "daemon/bus/gate.h"

/* It stays exported for as long as the connection exists. */
int log_control_export(sd_bus *bus, BusGate *gate);
