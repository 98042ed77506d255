/* The Authority that asks polkit, without waiting for it. No polkit means no. It exists before the bus is
 * connected and outlives each connection, which it only borrows. A question belongs to whoever asked it. */
#pragma once

#include <systemd/sd-bus.h>

#include "launch/launcher.h"

typedef struct Polkit Polkit;

/* Returns NULL if out of memory. */
Polkit *polkit_new(void);
Polkit *polkit_free(Polkit *polkit);

/* `bus` must be the system bus, since on a session bus anyone could take polkit's name. With NULL, as at
 * first, every question is refused. */
void polkit_set_bus(Polkit *polkit, sd_bus *bus);
Authority *polkit_authority(Polkit *polkit);
