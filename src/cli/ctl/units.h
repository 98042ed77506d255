/* Asks systemd why zygoted is not on the bus. The bus itself would only time out. */
#pragma once

#include <systemd/sd-bus.h>

#include "base/error.h"

int units_report_disabled(bool user, Error *error);
/* Fails, naming the cause, if zygoted is neither running nor being started and the bus could not start it.
 * If a unit is to blame, *ret_unit is its name, which the caller must not free. */
int units_check(sd_bus *bus, bool user, const char **ret_unit, Error *error);
