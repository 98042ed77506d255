#include "daemon/status.h"

#include <systemd/sd-daemon.h>

#include "base/timer.h"

/* The line is for people, and each update wakes the service manager. */
#define DELAY_USEC USEC_PER_SEC

struct StatusLine {
    sd_event *event;
    Launcher *launcher;
    LauncherObserver observer;
    sd_event_source *timer;
};

typedef struct Counts {
    unsigned ready, failed;
} Counts;

static int count_zygote(const ZygoteInfo *info, void *userdata) {
    Counts *counts = userdata;
    counts->ready += streq(info->state, "ready");
    counts->failed += info->error != NULL;
    return 0;
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    const StatusLine *status = userdata;
    Counts counts = {};
    unsigned n_programs = 0;

    (void)launcher_list_zygotes(status->launcher, 0, count_zygote, &counts);
    for (Process *process = NULL; (process = launcher_next_process(status->launcher, process));)
        n_programs++;
    (void)sd_notifyf(false, "STATUS=Programs running: %u. Zygotes ready: %u%s", n_programs, counts.ready,
                     counts.failed > 0 ? ". Some have errors: see `zygotectl zygotes`." : ".");
    return 0;
}

static void update_soon(LauncherObserver *observer) {
    StatusLine *status = CONTAINER_OF(observer, StatusLine, observer);
    if (!status->timer || sd_event_source_get_enabled(status->timer, NULL) == 0)
        (void)timer_set(status->event, &status->timer, clock_now() + DELAY_USEC, on_timer, status);
}

static void on_started(LauncherObserver *observer, Process *process) {
    update_soon(observer);
}

static void on_ended(LauncherObserver *observer, Process *process, const ProcessExit *exit) {
    update_soon(observer);
}

StatusLine *status_line_new(sd_event *event, Launcher *launcher) {
    StatusLine *status = malloc(sizeof(*status));
    if (!status)
        return NULL;
    *status = (StatusLine){
        .event = event,
        .launcher = launcher,
        .observer = { .ready = update_soon,
                      .reloaded = update_soon,
                      .started = on_started,
                      .ended = on_ended },
    };
    launcher_observe(launcher, &status->observer);
    return status;
}

StatusLine *status_line_free(StatusLine *status) {
    if (!status)
        return NULL;
    list_remove(&status->observer.link);
    sd_event_source_disable_unref(status->timer);
    free(status);
    return NULL;
}
