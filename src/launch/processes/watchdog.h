/* Notices that something which a zygote, a spare or the keeper owes us is late. While nothing is awaited, it
 * does not wake the event loop. */
#pragma once

#include <systemd/sd-event.h>

#include "base/list.h"
#include "config/settings.h"

typedef struct Watchdog Watchdog;

/* Embed it in the object that waits. list_remove(&expectation->link) ends the wait. */
typedef struct Expectation {
    /* May be NULL. Is called repeatedly once LaunchTimeoutSec= has passed, and must not end any wait. */
    void (*overdue)(struct Expectation *expectation);
    uint64_t since;
    List link;
} Expectation;

/* `late` is called twice a second while anything has been awaited for half a second. A slow machine causes
 * that too, so it must be harmless. */
int watchdog_new(sd_event *event, const Settings *settings, void (*late)(void *userdata), void *userdata,
                 Watchdog **ret);
Watchdog *watchdog_free(Watchdog *watchdog);

void watchdog_expect(Watchdog *watchdog, Expectation *expectation);
/* Has `late` called once within half a second, even if nothing is awaited. */
void watchdog_alert(Watchdog *watchdog);
