/* Knows whether the files that a zygote loaded are still current.
 *
 * zygoted holds a copy of the zygote's inotify descriptor (base/watch.h), and only polls it. So it does with
 * the keeper's table of mounts. If neither has an event, nothing has changed. Otherwise only the zygote can
 * tell whether the event matters, so it is asked to check. Until it answers, it is not fresh. */
#pragma once

#include <sys/types.h>
#include <systemd/sd-event.h>

#include "base/macro.h"

typedef struct Freshness Freshness;

/* Sends the zygote a message of this type, ZYGOTE_CHECK or ZYGOTE_CHECK_MOUNTS. */
typedef void FreshnessAsk(void *userdata, uint16_t type);

/* Call it before the zygote starts to load. It began at `start_usec`. */
int freshness_new(pid_t keeper, uint64_t start_usec, FreshnessAsk *ask, void *userdata, Freshness **ret);
Freshness *freshness_free(Freshness *freshness);

/* For when it has loaded. Takes ownership of its inotify descriptor, even when it fails. */
int freshness_start(Freshness *freshness, sd_event *event, int fd);

/* Tells whether the zygote was current at that time. If not, a check is under way. */
bool freshness_holds(Freshness *freshness, uint64_t since);

/* Starts a check unless one is under way. With `compares`, the zygote does not rely on its events. */
void freshness_check(Freshness *freshness, bool compares);
bool freshness_is_checking(const Freshness *freshness);
/* The zygote has answered that nothing has changed. */
int freshness_confirm(Freshness *freshness);
