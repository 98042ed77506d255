/* zygotectl: the command-line client. main.c has the table of verbs, and each group of verbs has a file. */
#pragma once

#include "base/error.h"
#include "base/strv.h"
#include "cli/ctl/table.h"

/* The options of all verbs. Each verb takes those that its row in main.c names. */
typedef struct Ctl {
    bool user, system, json, no_pager, no_legend, wait, follow, force, remove, ordered, verify;
    const char *action, *data, *app, *lines, *name, *config_dir, *dir, *iterations, *wrap;
    char **operands; /* as many as the verb's row allows */
    TableStyle style;
    sd_bus *bus;
    const char *failed_unit; /* that has kept zygoted from starting, or NULL */
} Ctl;

/* For a negative errno, `error` is printed. A positive number is an exit status, and the verb has printed the
 * cause itself. */
typedef int Verb(Ctl *ctl, Error *error);

Verb verb_status, verb_ps, verb_zygotes, verb_apps, verb_tasks, verb_history, verb_top;
Verb verb_start, verb_service, verb_broadcast, verb_stop, verb_backup, verb_restore, verb_reload;
Verb verb_cat, verb_restart, verb_home, verb_back, verb_import;
Verb verb_logs, verb_monitor, verb_check, verb_doctor, verb_learn, verb_run_session, verb_shim, verb_wire;

/* Whether ZYGOTE_RUNTIME_DIR names an instance. That one is on the session bus, if on any. */
bool ctl_is_standalone(const Ctl *ctl);
/* Whether that is the instance of `zygotectl run-session`, which is reached without a bus. */
bool ctl_is_session(const Ctl *ctl);
int ctl_connect(Ctl *ctl, Error *error);

/* A call to the service, for the caller to append arguments to. */
int ctl_new_call(Ctl *ctl, const char *member, sd_bus_message **ret, Error *error);
/* Returns the first result, or an empty object. If it takes long, a terminal sees `doing` and the time so
 * far. Fails with -EACCES if the caller lacks authorization. */
int ctl_send(Ctl *ctl, sd_bus_message *call, const char *doing, Node **ret, Error *error);
/* Both, with one string as the argument unless that is NULL. */
int ctl_call(Ctl *ctl, const char *member, const char *argument, Node **ret, Error *error);
int ctl_properties(Ctl *ctl, Node **ret, Error *error);

/* As JSON, or else a list as a table and an object as labelled lines. Without columns, only JSON is printed.
 */
int ctl_print(const Ctl *ctl, const Node *node, const Column *columns);

/* Prints a list of texts, as error messages or as JSON. Returns the exit status. */
int ctl_report_problems(const Ctl *ctl, const Node *problems);

/* The instance's search path for configuration, worked out without asking it. */
char **ctl_config_folders(const Ctl *ctl);
/* The same, as the instance tells it. */
int ctl_ask_config_folders(Ctl *ctl, char ***ret, Error *error);
/* Where to write files: asks a standalone instance, unless --config-dir is given. */
int ctl_find_config_folders(Ctl *ctl, char ***ret, Error *error);
/* A program that was installed with this one, such as zygote-run. */
char *ctl_sibling_path(const char *name);
char *ctl_client_path(void);

/* Sets *n_lines if --lines is given. */
int ctl_read_lines(const Ctl *ctl, uint32_t *n_lines, Error *error);
/* Runs a command with `output` as its stdout. Returns its exit status. */
int ctl_run(char *const *command, int output, Error *error);

/* Writes a file in one step, making its folder if need be. Without `replace`, -EEXIST if there is one. */
int ctl_write_file(const char *path, const char *text, mode_t mode, bool replace, Error *error);
