/* The shell's calls to the activity manager; see zygote-activity(7). No state. */
#pragma once

#include <systemd/sd-bus.h>

#include "base/error.h"
#include "kiosk/scene.h"

/* These wait for the reply, and do not start a zygoted that is stopped. They fail with -ENOTCONN if it is. */
int zygoted_read_activities(sd_bus *bus, Scene *scene, Error *error);
/* Sets *ret to 0 for a process of no app. */
int zygoted_find_owner(sd_bus *bus, uint32_t pid, uint32_t *ret, Error *error);
int zygoted_set_visible(sd_bus *bus, const uint64_t *activities, size_t n_activities, Error *error);

/* Does not wait, since the reply comes only when an app has responded. A failure is logged. The method must
 * be a constant string. `number` is its argument, or 0 if it has none. */
void zygoted_ask(sd_bus *bus, const char *method, uint64_t number);
