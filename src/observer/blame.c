#include "observer/blame.h"

#include <stdio.h>

#include "base/text.h"
#include "observer/tracee.h"

/* Of the draws between two stops. */
#define DRAW_EVENTS_MAX 32
#define EVENTS_MAX 50000

typedef struct Event {
    uint32_t n_stops;
    char author[NOTES_AUTHOR_SIZE]; /* who runs from here on */
    char call[128];                 /* empty for a stop */
    Source source;
    uint32_t cells[BLAME_PLACES_MAX];
} Event;

void blame_done(Blame *blame) {
    buffer_done(&blame->events);
}

void blame_begin(Blame *blame, const Comparison *comparison) {
    const Difference *differences = (const Difference *)comparison->differences.data;
    const size_t n_differences = comparison->differences.size / sizeof(Difference);

    blame_done(blame);
    *blame = (Blame){};
    blame->n_places = MIN(n_differences, (size_t)BLAME_PLACES_MAX);
    for (size_t i = 0; i < blame->n_places; i++)
        blame->places[i] = differences[i * n_differences / blame->n_places].address;
}

static void describe(const Load *load, const Thread *thread, Event *event) {
    char path[PATH_MAX];

    if (!thread) {
        notes_name_author(load->notes, event->author);
        return;
    }
    load_name_author(load, thread, event->author);
    const bool has_file =
        thread->call->class->fd && tracee_fd_path(thread->tid, thread_fd(thread), path) >= 0;
    (void)snprintf(event->call, sizeof(event->call), "%.100s%s",
                   event->source == SOURCE_STATUS ? "/proc/self/status or stat"
                   : has_file                     ? path
                                                  : thread->call->name,
                   thread->in_zygote ? "" : ", in a child process");
}

void blame_on_event(Blame *blame, const Load *load, unsigned side, const Thread *thread, Source source) {
    const Event *events = (const Event *)blame->events.data;
    const size_t n_events = blame->events.size / sizeof(Event);
    Event event = { .n_stops = load->notes->pairing.n_stops + load->notes->finished, .source = source };

    blame->n_draws = thread ? blame->n_draws + 1 : 0;
    if (blame->n_draws > DRAW_EVENTS_MAX)
        return;
    for (size_t i = 0; i < blame->n_places; i++)
        /* A place that the draw itself has filled differs only after this event. */
        if (!thread || blame->places[i] < thread->drawn.start || blame->places[i] >= thread->drawn.end)
            (void)tracee_read(load->pid, blame->places[i], &event.cells[i], CELL_SIZE);
    if (side == 0) {
        describe(load, thread, &event);
        if (n_events < EVENTS_MAX)
            buffer_append(&blame->events, &event, sizeof(event));
        return;
    }

    /* The twins may differ in the number of their draws, and meet again at the next stop. */
    while (blame->n_seen < n_events && events[blame->n_seen].n_stops < event.n_stops)
        blame->n_seen++;
    if (blame->n_seen == n_events || events[blame->n_seen].n_stops != event.n_stops)
        return;
    for (size_t i = 0; i < blame->n_places; i++)
        if (events[blame->n_seen].cells[i] == event.cells[i])
            blame->last_equal[i] = blame->n_seen;
    blame->n_seen++;
}

static size_t find_first_place(const Blame *blame) {
    size_t first = 0;

    for (size_t i = 0; i < blame->n_places; i++)
        first = blame->last_equal[i] < blame->last_equal[first] ? i : first;
    return first;
}

/* The last event is the end of the load. */
bool blame_is_found(const Blame *blame) {
    return blame->last_equal[find_first_place(blame)] + 1 < blame->events.size / sizeof(Event);
}

static const Event *find_event(const Blame *blame) {
    return (const Event *)blame->events.data + blame->last_equal[find_first_place(blame)];
}

int blame_find_source(const Blame *blame) {
    return blame_is_found(blame) && find_event(blame)->call[0] ? (int)find_event(blame)->source : -1;
}

int blame_refuse(const Blame *blame, Suspect suspect, Load *load) {
    static const char *const sources[] = {
        [SOURCE_DATE] = "the time",
        [SOURCE_CLOCK] = "the time",
        [SOURCE_RANDOM] = "a random number",
        [SOURCE_PID] = "the process id",
        [SOURCE_STATUS] = "the state of its process",
        [SOURCE_MACHINE] = "the state of the machine",
    };
    static const char *const suspects[] = {
        [SUSPECT_DRAW] = "a random number (from a generator or the CPU)",
        [SUSPECT_CPU] = "a random number (from a generator or the CPU)",
        [SUSPECT_TIME] = "the time (from an earlier reading)",
        [SUSPECT_ARGUMENTS] = "something of the arguments (argc or argv)",
    };
    char path[PATH_MAX];

    if (!blame_is_found(blame))
        return error_set(
            &load->refusal, EAGAIN,
            "the preload keeps a pointer into the arguments, or has left a difference in memory that does "
            "not recur");

    const Event *event = find_event(blame);
    /* Nothing marks where one library's constructor ends and the next begins. */
    const bool is_library =
        streq(event->author, NOTES_START_UP) &&
        tracee_find_holder(load->zygote, blame->places[find_first_place(blame)], path) >= 0 &&
        strstr(path_name(path), ".so");
    const char *author = is_library ? path_name(path) : event->author;

    const bool is_time = event->source == SOURCE_DATE || event->source == SOURCE_CLOCK;
    if (event->call[0] && suspect == (is_time ? SUSPECT_TIME : SUSPECT_DRAW))
        return error_set(&load->refusal, EPERM, "%s keeps %s (%s), which differs in each launch", author,
                         sources[event->source], event->call);
    return error_set(&load->refusal, EPERM, "%s keeps %s, which differs in each launch", author,
                     suspects[suspect]);
}
