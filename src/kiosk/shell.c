#include "kiosk/shell.h"

#include "base/log.h"
#include "base/timer.h"
#include "kiosk/zygoted.h"
#include "protocol/bus-names.h"

/* How long an activity may be without the window that it had. A program that is ending needs a moment to do
 * so by itself, and a floating window may have been a splash screen. */
#define CLOSED_USEC USEC_PER_SEC
#define CLOSED_FLOATING_USEC (10 * USEC_PER_SEC)
#define RETRY_USEC USEC_PER_SEC

/* An activity that has had a window. */
typedef struct Seen {
    uint64_t activity;
    uint32_t pid;
    bool had_own; /* if not, it has shown the window of another activity */
    uint64_t grace_usec;
    uint64_t deadline; /* 0 while it has one, or need not */
} Seen;

struct Shell {
    sd_bus *bus;
    Sway *sway;
    sd_bus_slot *manager_signals, *name_signals;
    sd_event_source *sway_events, *timer;

    Scene scene; /* the last one */
    Buffer seen;
    bool is_failing, lacks_windows;
};

static int on_timer(sd_event_source *source, uint64_t now, void *userdata);

static int update_at(Shell *shell, uint64_t when) {
    return timer_set(sd_bus_get_event(shell->bus), &shell->timer, when, on_timer, shell);
}

static int lose_sway(const Shell *shell, const Error *error) {
    log_error("%s", error->message);
    return sd_event_exit(sd_bus_get_event(shell->bus), EXIT_FAILURE);
}

static int find_owners(const Shell *shell, Scene *scene, Error *error) {
    SCENE_FOREACH(SceneWindow, window, scene->windows) {
        SCENE_FOREACH(const SceneWindow, known, shell->scene.windows)
        if (known->id == window->id)
            window->owner = known->owner;
        int r = window->owner == 0 ? zygoted_find_owner(shell->bus, window->pid, &window->owner, error) : 0;
        if (r < 0)
            return r;
    }
    return 0;
}

static int report_visible(const Shell *shell, Error *error) {
    _cleanup_(buffer_done) Buffer visible = {};
    bool differs = false;

    SCENE_FOREACH(const SceneActivity, activity, shell->scene.activities) {
        bool is_shown = scene_shows(&shell->scene, activity);
        differs |= is_shown != activity->is_visible;
        if (is_shown)
            buffer_append(&visible, &activity->id, sizeof(activity->id));
    }
    if (visible.failed)
        return error_set_oom(error);
    return differs ? zygoted_set_visible(shell->bus, (const uint64_t *)visible.data,
                                         visible.size / sizeof(uint64_t), error)
                   : 0;
}

static Seen recall(const Shell *shell, const SceneActivity *activity) {
    SCENE_FOREACH(const Seen, seen, shell->seen)
    if (seen->activity == activity->id && seen->pid == activity->pid)
        return *seen;
    return (Seen){ activity->id, activity->pid };
}

/* Returns when the next one is due. */
static uint64_t finish_closed(Shell *shell) {
    const Scene *scene = &shell->scene;
    uint64_t now = clock_now(), next = USEC_INFINITY;
    Buffer kept = {};

    SCENE_FOREACH(const SceneActivity, activity, scene->activities) {
        Seen seen = recall(shell, activity);
        seen.had_own |= scene_main_window(scene, activity->id) != NULL;
        const SceneWindow *window =
            scene_main_window(scene, seen.had_own ? activity->id : scene_shown_for(scene, activity));

        if (window && seen.grace_usec != CLOSED_USEC)
            seen.grace_usec = window->is_floating ? CLOSED_FLOATING_USEC : CLOSED_USEC;
        if (seen.grace_usec == 0 || activity->is_finishing)
            continue;
        /* An app that is told when it is covered may hide its window meanwhile. */
        if (window || (activity->has_callbacks && !activity->is_resumed))
            seen.deadline = 0;
        else if (seen.deadline == 0)
            seen.deadline = now + seen.grace_usec;

        if (seen.deadline != 0 && seen.deadline <= now) {
            zygoted_ask(shell->bus, "FinishActivity", activity->id);
            continue;
        }
        next = MIN(next, seen.deadline ?: USEC_INFINITY);
        buffer_append(&kept, &seen, sizeof(seen));
    }
    buffer_done(&shell->seen);
    shell->seen = kept;
    return next;
}

/* A zygoted that is not there is waited for, and announces itself. */
static int retry(Shell *shell, int code, const Error *error) {
    if (!shell->is_failing)
        log_warning("The screen stays as it is for now: %s", error->message);
    shell->is_failing = true;
    return code == -ENOTCONN ? 0 : update_at(shell, clock_now() + RETRY_USEC);
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    Shell *shell = userdata;
    _cleanup_(scene_done) Scene scene = {};
    _cleanup_(buffer_done) Buffer commands = {};
    Error error;

    /* The windows first, so that the activity that has made each of them is in the list. */
    int r = sway_read_scene(shell->sway, &scene, &error);
    if (r < 0 && r != -E2BIG)
        return lose_sway(shell, &error);
    if (r < 0 && !shell->lacks_windows)
        log_warning("Closed windows and those of child processes go unnoticed for now: %s", error.message);
    shell->lacks_windows = r < 0;
    if ((r = find_owners(shell, &scene, &error)) < 0 ||
        (r = zygoted_read_activities(shell->bus, &scene, &error)) < 0)
        return retry(shell, r, &error);

    if (shell->lacks_windows)
        scene_arrange_front(&scene, &commands);
    else
        scene_arrange(&scene, &commands);
    if (commands.failed)
        return retry(shell, error_set_oom(&error), &error);
    if (commands.size > 0 && sway_run(shell->sway, commands.data, &error) < 0)
        return lose_sway(shell, &error);
    if (shell->lacks_windows)
        return 0;
    scene_done(&shell->scene);
    shell->scene = scene;
    scene = (Scene){};

    /* After commands, sway's events bring us here again with what is visible then. */
    if (commands.size == 0 && (r = report_visible(shell, &error)) < 0)
        return retry(shell, r, &error);
    shell->is_failing = false;
    return update_at(shell, finish_closed(shell));
}

static void switch_task(const Shell *shell, bool is_last) {
    _cleanup_(scene_done) Scene scene = {};
    Error error;

    if (zygoted_read_activities(shell->bus, &scene, &error) < 0)
        log_warning("%s", error.message);
    else if (scene_other_task(&scene, is_last) != 0)
        zygoted_ask(shell->bus, "MoveTaskToFront", scene_other_task(&scene, is_last));
}

static void handle_key(const Shell *shell, const char *word) {
    if (streq(word, "home"))
        zygoted_ask(shell->bus, "Home", 0);
    else if (streq(word, "back"))
        zygoted_ask(shell->bus, "Back", 0);
    else if (streq(word, "previous-task") || streq(word, "oldest-task"))
        switch_task(shell, streq(word, "oldest-task"));
    else
        log_warning("A key is bound to \"%s\", which is not home, back, previous-task or oldest-task", word);
}

static int on_sway_event(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Shell *shell = userdata;
    _cleanup_free_ char *word = NULL;
    Error error;

    int r = sway_read_event(shell->sway, &word, &error);
    if (r >= 0 && sd_event_source_set_io_fd(source, sway_event_fd(shell->sway)) < 0)
        r = error_set_oom(&error);
    if (r < 0)
        return lose_sway(shell, &error);
    if (word)
        handle_key(shell, word);
    return r > 0 ? update_at(shell, 0) : 0;
}

static int on_bus_signal(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    int r = update_at(userdata, 0);
    return MIN(r, 0);
}

int shell_new(sd_bus *bus, Sway *sway, Shell **ret, Error *error) {
    _cleanup_(shell_freep) Shell *shell = malloc(sizeof(Shell));
    if (!shell)
        return error_set_oom(error);
    *shell = (Shell){ .bus = bus, .sway = sway };

    int r = sd_bus_match_signal(bus, &shell->manager_signals, BUS_NAME, BUS_PATH, BUS_INTERFACE,
                                "ActivityChanged", on_bus_signal, shell);
    if (r >= 0)
        r = sd_bus_add_match(
            bus, &shell->name_signals,
            "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',arg0='" BUS_NAME "'",
            on_bus_signal, shell);
    if (r >= 0)
        r = sd_event_add_io(sd_bus_get_event(bus), &shell->sway_events, sway_event_fd(sway), EPOLLIN,
                            on_sway_event, shell);
    if (r >= 0)
        r = update_at(shell, 0);
    if (r < 0)
        return error_set_errno(error, r, "cannot follow the activity manager");
    *ret = TAKE_PTR(shell);
    return 0;
}

Shell *shell_free(Shell *shell) {
    if (!shell)
        return NULL;
    sd_event_source_disable_unref(shell->timer);
    sd_event_source_disable_unref(shell->sway_events);
    sd_bus_slot_unref(shell->name_signals);
    sd_bus_slot_unref(shell->manager_signals);
    scene_done(&shell->scene);
    buffer_done(&shell->seen);
    free(shell);
    return NULL;
}
