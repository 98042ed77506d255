#include "launch/processes/watchdog.h"

#include <assert.h>

#include "base/timer.h"

#define PATIENCE_USEC (500 * USEC_PER_MSEC)

struct Watchdog {
    const Settings *settings;
    void (*late)(void *userdata);
    void *userdata;
    sd_event_source *timer;
    bool is_armed, is_alerted;
    List expectations; /* oldest first */
};

static int on_timer(sd_event_source *source, uint64_t deadline, void *userdata);

/* The timer is left to expire when a wait ends, so that most launches do not touch it. */
static void arm(Watchdog *watchdog, uint64_t now) {
    /* Moving a timer that exists does not fail. */
    if (!watchdog->is_armed)
        (void)timer_set(NULL, &watchdog->timer, now + PATIENCE_USEC, on_timer, watchdog);
    watchdog->is_armed = true;
}

static int on_timer(sd_event_source *source, uint64_t deadline, void *userdata) {
    Watchdog *watchdog = userdata;
    const Expectation *oldest = LIST_FIRST(&watchdog->expectations, Expectation, link);
    uint64_t now = clock_now();
    bool is_late = watchdog->is_alerted || (oldest && oldest->since + PATIENCE_USEC <= now);

    watchdog->is_armed = watchdog->is_alerted = false;
    if (oldest)
        arm(watchdog, is_late ? now : oldest->since);
    if (!is_late)
        return 0;

    LIST_FOREACH(Expectation, each, &watchdog->expectations, link)
        if (each->overdue && usec_add(each->since, watchdog->settings->launch_timeout_usec) <= now)
            each->overdue(each);
    watchdog->late(watchdog->userdata);
    return 0;
}

int watchdog_new(sd_event *event, const Settings *settings, void (*late)(void *userdata), void *userdata,
                 Watchdog **ret) {
    _cleanup_free_ Watchdog *watchdog = malloc(sizeof(*watchdog));
    if (!watchdog)
        return -ENOMEM;
    *watchdog = (Watchdog){ settings, late, userdata };

    int r = timer_set(event, &watchdog->timer, USEC_INFINITY, on_timer, watchdog);
    if (r >= 0)
        *ret = TAKE_PTR(watchdog);
    return r;
}

Watchdog *watchdog_free(Watchdog *watchdog) {
    if (!watchdog)
        return NULL;

    assert(list_is_empty(&watchdog->expectations));
    sd_event_source_disable_unref(watchdog->timer);
    free(watchdog);
    return NULL;
}

void watchdog_expect(Watchdog *watchdog, Expectation *expectation) {
    expectation->since = clock_now();
    list_append(&watchdog->expectations, &expectation->link);
    arm(watchdog, expectation->since);
}

void watchdog_alert(Watchdog *watchdog) {
    watchdog->is_alerted = true;
    arm(watchdog, clock_now());
}
