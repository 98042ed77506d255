/* All that the activity manager knows, as tables of rows. Rows name each other by id and never by pointer, so
 * the whole can be written out and read back (snapshot.h). Ids rise and are never used twice; they also serve
 * as a clock that tells which of two things came first. An id of 0 is none.
 *
 * Only the model (model.h) decides what the rows say. The daemon reads them and acts on them. */
#pragma once

#include "base/hashmap.h"
#include "base/list.h"
#include "config/activity.h"
#include "config/manifest.h"
#include "protocol/app.h"

#define ACTION_HOME "org.zygote.HOME"
#define ACTION_BOOT_COMPLETED "org.zygote.BOOT_COMPLETED"

typedef uint64_t Id;

/* The snapshot holds these numbers, and those of every other enumeration here: add only at the end. */
typedef enum Table {
    TABLE_App,
    TABLE_Health,
    TABLE_AppProcess, /* least recently used first */
    TABLE_Task,       /* the one in front last */
    TABLE_Activity,   /* within a task, the top one last */
    TABLE_Service,
    TABLE_Connection,
    TABLE_Registration,
    TABLE_Broadcast,
    TABLE_Command, /* for each process, in the order of delivery */
    TABLE_Exit,
    TABLE_Usage,
    TABLE_Change,
    TABLE_Call,
    N_TABLES,
} Table;

typedef struct Row {
    List link;
    Table table;
    Id id;
    Id payer;      /* the app whose quota the row counts against */
    uint64_t cost; /* in bytes, of what it holds for the payer */
} Row;

#define COMPONENT_NONE UINT32_MAX

/* Call state_touch_app() after changing a stored member. */
typedef struct App {
    Row row;
    char *name;
    uint8_t *packed; /* the manifest in use; empty if there has never been a good one, or it was removed */
    size_t n_packed;
    char *problem; /* with the files as they are now */
    bool updating;
    bool stopped; /* by ForceStop, so it is not restarted automatically */

    Manifest *manifest; /* `packed`, unpacked; or NULL */
    bool restoring;     /* its data folder is being replaced */
    List unsettled;     /* in State.unsettled_apps */
} App;

/* The crash record of the processes of one name. */
typedef struct Health {
    Row row;
    Id app;
    char *process;
    uint64_t crashed_at, delay_usec, restart_at;
    uint32_t n_crashes;
    bool bad;
} Health;

typedef enum AppProcessState {
    APP_PROCESS_HELD,      /* wanted, but it may not start yet */
    APP_PROCESS_LAUNCHING, /* the daemon is to launch it */
    APP_PROCESS_ATTACHING,
    APP_PROCESS_BINDING,
    APP_PROCESS_RUNNING,
    APP_PROCESS_QUITTING, /* the daemon is to send SIGTERM */
    APP_PROCESS_DYING,    /* the daemon is to kill it */
    N_APP_PROCESS_STATES,
} AppProcessState;

typedef enum ExitReason {
    EXIT_REASON_SELF,
    EXIT_REASON_SIGNALED,
    EXIT_REASON_CRASH,
    EXIT_REASON_LOW_MEMORY,
    EXIT_REASON_NOT_RESPONDING,
    EXIT_REASON_INITIALIZATION_FAILURE,
    EXIT_REASON_EXCESSIVE_RESOURCE_USAGE,
    EXIT_REASON_USER_REQUESTED,
    EXIT_REASON_DEPENDENCY_DIED,
    EXIT_REASON_PACKAGE_UPDATED,
    N_EXIT_REASONS,
} ExitReason;

typedef struct AppProcess {
    Row row;
    Id app;
    char *name; /* the app's, and any ":NAME" */
    bool isolated;
    uint32_t state;
    uint64_t not_before, deadline, started_at;
    Id ready; /* when it became RUNNING */

    uint32_t pid, uid;
    uint64_t serial; /* the launcher's */
    char *via;

    uint32_t rank, cpu_weight;
    int32_t oom_score_adjust;
    uint64_t idle_since, boost_until;
    bool frozen;

    uint32_t reason; /* once QUITTING or DYING */
    char *description;

    uint32_t revision; /* of the app protocol */
    uint64_t last_call;
    int32_t last_call_error;
    bool in_front; /* since its CPU time was front_cpu_usec */
    uint64_t front_cpu_usec;
    bool unconfirmed; /* the zygoted that launched it did not live to see it start */

    bool notified;    /* READY=1 has overtaken the news of its start */
    bool is_trimming; /* worked out with its rank */

    char **wrapper;
    bool ordered; /* it was asked for by itself, and has had nothing to host so far */
    bool on_top;  /* and it counts as in front, until an activity is asked for */
} AppProcess;

static inline bool app_process_is_ending(const AppProcess *process) {
    return process->state >= APP_PROCESS_QUITTING;
}

typedef struct Task {
    Row row;
    Id app; /* whose activities it takes in from outside */
} Task;

typedef enum ActivityState {
    ACTIVITY_INITIAL, /* it has a place in a task, but no instance in a process */
    ACTIVITY_RESUMING,
    ACTIVITY_RESUMED,
    ACTIVITY_PAUSING,
    ACTIVITY_PAUSED,
    ACTIVITY_STOPPING,
    ACTIVITY_STOPPED,
    ACTIVITY_DESTROYING,
    ACTIVITY_DESTROYED, /* only ever seen in a Change */
    N_ACTIVITY_STATES,
} ActivityState;

typedef struct Activity {
    Row row;
    Id app, task, process;
    uint32_t component, state;
    Intent intent;
    uint8_t *saved;
    size_t n_saved;
    bool finishing;
    Id result_to;
    int32_t request;
    Id awaited;  /* the command whose answer ends the present state */
    Id asked;    /* when it was last started or uncovered */
    Id launched; /* when its instance was made */
    uint64_t paused_at;
    char **wrapper; /* for the process that is yet to be started for it */
    bool visible;   /* a shell has it on screen */
} Activity;

typedef struct Service {
    Row row;
    Id app, process;
    uint32_t component;
    bool started;
    bool restarting; /* after its process died */
} Service;

/* A socket between a client and a service or a provider. */
typedef struct Connection {
    Row row;
    Id client;  /* a process, or 0 for a caller on the bus */
    Id host;    /* a process, once it is known */
    Id service; /* 0 for a provider */
} Connection;

/* A receiver that a running process has set up. */
typedef struct Registration {
    Row row;
    Id process;
    uint64_t token;
    char *action, *permission;
    int32_t priority;
    bool exported;
} Registration;

/* One whose turn to get a broadcast has not come yet. The snapshot holds these bytes as they are. */
typedef struct Receiver {
    Id app;
    Id registration; /* 0 for one in the manifest */
    uint32_t component;
    int32_t priority;
} Receiver;

typedef struct Broadcast {
    Row row;
    Intent intent;
    Result result;
    bool ordered, aborted;
    uint32_t n_delivered, n_failed;
    bool background;
    Receiver *waiting; /* in the order of delivery */
    size_t n_waiting;

    Id searched; /* when `waiting` was last searched for apps that have a process */
} Broadcast;

/* Something for an app to do. It is given a process when its turn comes, and a serial when the daemon is to
 * send it. It stays until it is answered. */
typedef struct Command {
    Row row;
    uint32_t kind, component;
    Id app, process;
    Id target;      /* an activity, a service or a broadcast */
    uint64_t token; /* a connection's id, or a registration's token */
    Id serial;
    uint64_t deadline;
    bool background;
    Intent intent;
    Result result;
    int32_t number;

    int fd; /* goes with it */
} Command;

/* The end of a process. The daemon removes the row once the history on disk has it. */
typedef struct Exit {
    Row row;
    char *app, *process, *description;
    uint32_t pid, uid, reason, rank;
    int32_t status; /* as from waitpid(); -1 if there is none */
    uint64_t cpu_usec, memory_peak;
    uint64_t realtime_usec; /* 0 until the daemon has seen the row */
} Exit;

/* How much CPU time an app has had while it was in front. The daemon keeps the count. */
typedef struct Usage {
    Row row;
    char *app;
    uint64_t foreground_usec;
} Usage;

/* A step in an activity's life. The daemon announces it and removes the row. */
typedef struct Change {
    Row row;
    Id activity, task;
    char *component; /* APP/NAME */
    uint32_t from, to, pid;
} Change;

/* A caller who waits. Once it is answered, the daemon replies and removes the row. */
typedef struct Call {
    Row row;
    Id target; /* an activity, a command, a broadcast, or an app that is being stopped */
    bool for_result, answered;
    uint64_t began_at;
    void *userdata;

    int code;
    Error error;
    char *component, *via;
    const char *launch_state;
    Id activity, task;
    uint32_t pid, n_delivered, n_failed;
    uint64_t process_usec; /* until the process had started, if it was started meanwhile */
    bool resumed, aborted;
    Result result;
} Call;

typedef struct State {
    Id last_id;
    Id top;      /* the activity that is, or is to be, resumed */
    Id previous; /* the process that was in front before */
    bool ready, booted;
    uint64_t home_not_before, pressed_at;

    List tables[N_TABLES];
    Hashmap rows;
    void *apps_by_name; /* a tree of tsearch(3) */
    bool changed;       /* a row came or went */

    /* These spare each event a visit to all installed apps. */
    List unsettled_apps;   /* those that have changed, are persistent, or are about to go */
    uint64_t apps_changes; /* rises with each change to the table of apps */
    uint64_t homeless_at;  /* apps_changes when no app had a home activity */
} State;

typedef struct Model {
    State state;
    ActivitySettings settings;
    const char *display_problem; /* NULL if there is a display */
    uint64_t now;
    uint64_t wake_at; /* when model_settle() is next due without an event; may be USEC_INFINITY */
} Model;

/* Returns whether the time has come. If not, arranges for the model to be woken then. */
bool model_is_due(Model *model, uint64_t when);

void state_done(State *state);

static inline Id state_tick(State *state) {
    return ++state->last_id;
}

/* The stored fields of a table's rows, beyond those of Row. */
const Field *table_fields(Table table);

/* Appends a zeroed row. An id of 0 takes the next. */
void *row_new(State *state, Table table, Id id);
void row_free(State *state, Row *row);
/* NULL unless the table has such a row. */
void *row_find(const State *state, Table table, Id id);

static inline void row_move_to_end(State *state, Row *row) {
    list_append(&state->tables[row->table], &row->link);
}

#define ROW_NEW(state, Type) ((Type *)row_new(state, TABLE_##Type, 0))
#define ROW_FIND(state, Type, id) ((Type *)row_find(state, TABLE_##Type, id))
/* The body may free the current row, but no other of the same table. */
#define ROW_FOREACH(Type, object, state) LIST_FOREACH(Type, object, &(state)->tables[TABLE_##Type], row.link)

/* Appends to those who wait. */
int broadcast_add_receiver(Broadcast *broadcast, Receiver receiver);

/* For a new App, once it has its name. -EBADMSG if it has none, or another has the same. */
int state_index_app(State *state, App *app);
void state_touch_app(State *state, App *app);
void state_set_app_stopped(State *state, App *app, bool stopped);
App *state_find_app(const State *state, const char *name);
/* Of a row that has an app and a component. */
#define COMPONENT_OF(state, object)                                                                          \
    (&ROW_FIND(state, App, (object)->app)->manifest->components[(object)->component])

const char *app_process_state_name(AppProcessState state);
const char *activity_state_name(ActivityState state);
const char *exit_reason_name(ExitReason reason);
const char *rank_name(Rank rank);
