#include "daemon/trim.h"

#include <malloc.h>

#include "base/macro.h"
#include "base/timer.h"

#define DELAY_USEC USEC_PER_SEC
/* Left at the top of the heap, so that the next launch need not fault it in again. */
#define KEPT_SIZE ((size_t)64 * 1024)

struct Trimmer {
    sd_event_source *activity, *timer;
};

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    const Trimmer *trimmer = userdata;

    (void)malloc_trim(KEPT_SIZE);
    /* sd-event wakes post sources before it calls a handler, so this timer does not count as activity. */
    return sd_event_source_set_enabled(trimmer->activity, SD_EVENT_ONESHOT);
}

static int on_activity(sd_event_source *source, void *userdata) {
    Trimmer *trimmer = userdata;
    return timer_set(sd_event_source_get_event(source), &trimmer->timer, clock_now() + DELAY_USEC, on_timer,
                     trimmer);
}

int trimmer_new(sd_event *event, Trimmer **ret) {
    Trimmer *trimmer = calloc(1, sizeof(*trimmer));
    if (!trimmer)
        return -ENOMEM;

    int r = sd_event_add_post(event, &trimmer->activity, on_activity, trimmer);
    if (r < 0 || (r = sd_event_source_set_enabled(trimmer->activity, SD_EVENT_ONESHOT)) < 0) {
        trimmer_free(trimmer);
        return r;
    }
    *ret = trimmer;
    return 0;
}

Trimmer *trimmer_free(Trimmer *trimmer) {
    if (!trimmer)
        return NULL;
    sd_event_source_disable_unref(trimmer->activity);
    sd_event_source_disable_unref(trimmer->timer);
    free(trimmer);
    return NULL;
}
