#include "kiosk/scene.h"

#include <inttypes.h>

void scene_done(Scene *scene) {
    buffer_done(&scene->activities);
    buffer_done(&scene->windows);
}

const SceneActivity *scene_front(const Scene *scene) {
    SCENE_FOREACH(const SceneActivity, activity, scene->activities)
    if (!activity->is_finishing)
        return activity;
    return NULL;
}

const SceneWindow *scene_main_window(const Scene *scene, uint64_t activity) {
    const SceneWindow *found = NULL;
    SCENE_FOREACH(const SceneWindow, window, scene->windows)
    if (window->activity == activity && (!found || found->is_floating))
        found = window;
    return found;
}

uint64_t scene_shown_for(const Scene *scene, const SceneActivity *activity) {
    if (scene_main_window(scene, activity->id))
        return activity->id;
    SCENE_FOREACH(const SceneActivity, other, scene->activities)
    if (other->pid == activity->pid && !other->is_finishing && scene_main_window(scene, other->id))
        return other->id;
    return activity->id;
}

/* A window stays with the activity that it first went to, for as long as that has the same process. */
static uint64_t choose_activity(const Scene *scene, const SceneWindow *window) {
    const SceneActivity *highest = NULL;

    SCENE_FOREACH(const SceneActivity, activity, scene->activities) {
        /* There is no owner once the process that connected has handed its socket on and ended. */
        if (activity->id == window->activity && activity->pid != 0 &&
            (activity->pid == window->owner || window->owner == 0))
            return activity->id;
        if (!highest && !activity->is_finishing && window->owner != 0 && activity->pid == window->owner)
            highest = activity;
    }
    return highest ? highest->id : 0;
}

static void show(uint64_t activity, Buffer *commands) {
    buffer_printf(commands, "workspace --no-auto-back-and-forth " WORKSPACE_PREFIX "%" PRIu64 ";", activity);
}

void scene_arrange(Scene *scene, Buffer *commands) {
    const SceneActivity *front = scene_front(scene);

    SCENE_FOREACH(SceneWindow, window, scene->windows) {
        uint64_t activity = choose_activity(scene, window);
        if (activity == 0 && !window->is_hidden)
            buffer_printf(commands, "[con_id=%" PRIu64 "] move container to workspace " WORKSPACE_HIDDEN ";",
                          window->id);
        if (activity != 0 && activity != window->activity)
            buffer_printf(commands,
                          "[con_id=%" PRIu64 "] move container to workspace " WORKSPACE_PREFIX "%" PRIu64 ";",
                          window->id, activity);
        if (front && activity == front->id && activity != window->activity) {
            buffer_printf(commands, "[con_id=%" PRIu64 "] focus;", window->id);
            scene->has_workspace = false;
        }
        window->activity = activity;
        window->is_hidden = activity == 0;
    }

    uint64_t shown = front ? scene_shown_for(scene, front) : 0;
    if (!scene->has_workspace || scene->workspace != shown)
        show(shown, commands);
    scene->has_workspace = true;
    scene->workspace = shown;
}

void scene_arrange_front(const Scene *scene, Buffer *commands) {
    const SceneActivity *front = scene_front(scene);

    /* The move comes last, since sway gives up on the commands once a criterion matches nothing. */
    show(front ? front->id : 0, commands);
    if (front && front->pid != 0)
        buffer_printf(commands,
                      "[workspace=" WORKSPACE_HIDDEN " pid=%" PRIu32
                      "] move container to workspace " WORKSPACE_PREFIX "%" PRIu64 ", focus;",
                      front->pid, front->id);
}

bool scene_shows(const Scene *scene, const SceneActivity *activity) {
    SCENE_FOREACH(const SceneWindow, window, scene->windows)
    if (window->activity == activity->id && window->is_visible)
        return true;
    return false;
}

uint64_t scene_other_task(const Scene *scene, bool is_last) {
    const SceneActivity *front = scene_front(scene);
    uint64_t task = 0;

    SCENE_FOREACH(const SceneActivity, activity, scene->activities)
    if (front && !activity->is_finishing && activity->task != front->task && (is_last || task == 0))
        task = activity->task;
    return task;
}
