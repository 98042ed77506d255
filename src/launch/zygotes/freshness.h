/* Knows whether the files that a zygote loaded are still current.
 *
 * zygoted holds a copy of the zygote's inotify descriptor (base/watch.h), and only polls it. An empty queue
 * shows that nothing has changed. If there are events, only the zygote can tell whether they matter, so it is
 * asked to check. Until it answers, it is not fresh. */
#pragma once

#include <systemd/sd-event.h>

#include "base/macro.h"

typedef struct Freshness Freshness;

/* Takes ownership of the descriptor, even when it fails. The zygote began to load at `start_usec`. `ask` is
 * to send it ZYGOTE_CHECK. */
int freshness_new(sd_event *event, int fd, uint64_t start_usec, void (*ask)(void *userdata), void *userdata,
                  Freshness **ret);
Freshness *freshness_free(Freshness *freshness);

/* Tells whether the zygote was current at that time. If not, a check is under way. */
bool freshness_holds(Freshness *freshness, uint64_t since);

/* Starts a check unless one is under way. */
void freshness_check(Freshness *freshness);
bool freshness_is_checking(const Freshness *freshness);
/* The zygote has answered that nothing has changed. */
int freshness_confirm(Freshness *freshness);
