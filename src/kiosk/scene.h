/* What the activity manager and the compositor each have at one moment, and what follows from that. Plain
 * data and functions without I/O.
 *
 * Each activity's windows are on a workspace that is named after it, and all other windows are on one that is
 * never shown. The compositor thus remembers which window is whose, and the shell can be restarted. */
#pragma once

#include "base/buffer.h"

/* sway.conf sends each new window here. */
#define WORKSPACE_HIDDEN "hidden"
/* Followed by the activity's number, which is 0 while there is no activity. */
#define WORKSPACE_PREFIX "activity-"

typedef struct SceneActivity {
    uint64_t id, task;
    uint32_t pid; /* 0 while it has no process */
    bool is_resumed, is_finishing, is_visible;
    bool has_callbacks; /* Type=attach */
} SceneActivity;

typedef struct SceneWindow {
    uint64_t id;
    uint32_t pid;      /* that connected to the compositor */
    uint32_t owner;    /* the main pid of the app's process that `pid` belongs to, or 0 */
    uint64_t activity; /* whose workspace it is on, or 0 */
    bool is_hidden;    /* it is on WORKSPACE_HIDDEN */
    bool is_floating, is_visible;
} SceneWindow;

/* Start zeroed. */
typedef struct Scene {
    Buffer activities; /* the one in front first */
    Buffer windows;
    bool has_workspace; /* the focus is on one of ours */
    uint64_t workspace; /* and it is this activity's */
} Scene;

#define SCENE_FOREACH(Type, item, buffer)                                                                    \
    for (Type *item = (Type *)(buffer).data; item && (char *)item < (buffer).data + (buffer).size; item++)

void scene_done(Scene *scene);

/* The activity that is, or is to be, resumed; or NULL. */
const SceneActivity *scene_front(const Scene *scene);
/* The activity whose workspace stands for this one: itself, or else another of its process that has a window.
 */
uint64_t scene_shown_for(const Scene *scene, const SceneActivity *activity);
/* One of the windows on an activity's workspace, and a floating one only if there is no other; or NULL. */
const SceneWindow *scene_main_window(const Scene *scene, uint64_t activity);

/* Appends the sway commands that put each window where it belongs and show the activity in front. The scene
 * is changed to match. The commands contain only numbers and our own words. */
void scene_arrange(Scene *scene, Buffer *commands);
/* The same for a scene whose windows are not known. Only those of the app's main process are found. */
void scene_arrange_front(const Scene *scene, Buffer *commands);

/* Whether an activity is on screen. With several outputs, more than one can be. */
bool scene_shows(const Scene *scene, const SceneActivity *activity);

/* The task behind the one in front, or with `is_last` the one behind all others. 0 if there is none. */
uint64_t scene_other_task(const Scene *scene, bool is_last);
