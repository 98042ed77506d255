/* Creates the AppProcess rows, and keeps the Health rows: the crash policy that decides whether, and when, a
 * process may start. */
#pragma once

#include "activity/model/resolve.h"

/* Why a process is wanted. */
typedef enum Urgency {
    URGENCY_EXPLICIT,   /* someone is waiting: clears the bad mark and ends any back-off */
    URGENCY_BACKGROUND, /* refused for a bad process */
    URGENCY_RESTART,    /* the same, and it waits for the back-off */
} Urgency;

/* The end of a process, as told to what it hosted. */
typedef struct Loss {
    const AppProcess *process;
    ExitReason reason;
    int code;
    Error error; /* for those who wait */
} Loss;

/* Starts the process "APP" or "APP:NAME" with nothing to host; FLAG_FOREGROUND ranks it as in front. The call
 * has the process as its target, and is answered once that runs. */
int model_start_process(Model *model, const Request *request, Error *error);

/* The last part of the name of the error that those who wait get. */
const char *exit_reason_error_name(ExitReason reason);
/* Whether something that was asked of the process at `asked` deserves a new one: the old one was reused, and
 * turned out dead through no fault of the request. */
bool loss_allows_retry(const Loss *loss, Id asked);
void app_process_enter(Model *model, AppProcess *process, AppProcessState state);
/* Applies the bad-process rule to the process that `component`, which may be COMPONENT_NONE, runs in. */
int app_process_admit(Model *model, App *app, uint32_t component, Urgency urgency, Error *error);
/* The same, and returns the running or starting process, or a new record. */
int app_process_obtain(Model *model, App *app, uint32_t component, Urgency urgency, AppProcess **ret,
                       Error *error);
/* Checks that the request's wrapper, if it has one, may be put on a new process for the component. */
int app_process_check_wrapper(const Model *model, const Request *request, const App *app, uint32_t component,
                              Error *error);
/* How long it has to attach, and then to create its application. */
uint64_t app_process_attach_usec(const Model *model, const AppProcess *process);
bool app_process_is_persistent(const Model *model, const AppProcess *process);
/* Whether it gets the display, and there is none. */
bool app_process_lacks_display(const Model *model, const AppProcess *process);
/* Lengthens the back-off, and counts a crash towards the bad mark. */
void app_process_record_health(Model *model, const AppProcess *process, ExitReason reason);
