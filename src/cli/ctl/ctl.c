#include "cli/ctl/ctl.h"

#include <spawn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/text.h"
#include "cli/ctl/units.h"
#include "protocol/bus-names.h"
#include "protocol/journal.h"
#include "protocol/run-client.h"

/* Some answers wait for an app, an archive or a password. */
#define CALL_TIMEOUT_USEC (USEC_PER_SEC * 24 * 3600)

bool ctl_is_standalone(const Ctl *ctl) {
    const char *folder = getenv("ZYGOTE_RUNTIME_DIR");
    return !ctl->user && !ctl->system && folder && *folder && !streq(folder, "/run/zygote");
}

static char *session_socket(void) {
    return must(text_format("%s/" BUS_SESSION_SOCKET, getenv("ZYGOTE_RUNTIME_DIR")));
}

bool ctl_is_session(const Ctl *ctl) {
    _cleanup_free_ char *path = ctl_is_standalone(ctl) ? session_socket() : NULL;
    struct stat status;
    return path && stat(path, &status) == 0 && S_ISSOCK(status.st_mode);
}

static int connect_directly(Ctl *ctl, Error *error) {
    _cleanup_(buffer_done) Buffer address = {};
    _cleanup_free_ char *path = session_socket();

    buffer_printf(&address, "unix:path=");
    for (const char *at = path; *at; at++)
        buffer_printf(&address, "%%%02x", (unsigned char)*at);
    int r = sd_bus_new(&ctl->bus);
    if (r < 0 || (r = sd_bus_set_address(ctl->bus, must(address.data))) < 0 ||
        (r = sd_bus_start(ctl->bus)) < 0)
        return error_set(error, ENOTCONN, "cannot connect to %s: %s", path, strerror(-r));
    return 0;
}

/* cron sets no XDG_RUNTIME_DIR, and sd-bus knows no other way. A command that we run must not inherit it. */
static int open_user_bus(sd_bus **ret) {
    char fallback[RUN_LOGIN_FOLDER_SIZE];
    const char *folder = getenv("XDG_RUNTIME_DIR") ? NULL : run_client_login_folder(fallback);

    int r = folder ? check(setenv("XDG_RUNTIME_DIR", folder, true)) : 0;
    if (r >= 0)
        r = sd_bus_open_user(ret);
    if (folder)
        (void)unsetenv("XDG_RUNTIME_DIR");
    return r;
}

int ctl_connect(Ctl *ctl, Error *error) {
    if (!ctl->bus && ctl_is_session(ctl))
        return connect_directly(ctl, error);

    bool session = ctl->user || ctl_is_standalone(ctl);
    int r = ctl->bus ? 0 : session ? open_user_bus(&ctl->bus) : sd_bus_open_system(&ctl->bus);
    if (r < 0)
        return error_set(error, ENOTCONN, "cannot connect to the %s bus: %s%s",
                         session ? "session" : "system", strerror(-r),
                         ctl_is_standalone(ctl) ? " (a standalone zygoted serves DBUS_SESSION_BUS_ADDRESS)"
                                                : "");
    return sd_bus_set_allow_interactive_authorization(ctl->bus, isatty(STDIN_FILENO));
}

static int new_call(Ctl *ctl, const char *interface, const char *member, sd_bus_message **ret, Error *error) {
    int r = ctl_connect(ctl, error);
    if (r >= 0 &&
        (r = sd_bus_message_new_method_call(ctl->bus, ret, BUS_NAME, BUS_PATH, interface, member)) < 0)
        return error_set_errno(error, r, "cannot make a call");
    return r;
}

int ctl_new_call(Ctl *ctl, const char *member, sd_bus_message **ret, Error *error) {
    return new_call(ctl, BUS_INTERFACE, member, ret, error);
}

static int on_reply(sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    *(sd_bus_message **)userdata = sd_bus_message_ref(reply);
    return 1;
}

static int check_units(Ctl *ctl, Error *error) {
    return ctl_is_standalone(ctl) ? 0 : units_check(ctl->bus, ctl->user, &ctl->failed_unit, error);
}

static int await_reply(Ctl *ctl, sd_bus_message *call, const char *doing, sd_bus_message **reply,
                       Error *error) {
    _cleanup_(sd_bus_slot_unrefp) sd_bus_slot *slot = NULL;
    uint64_t start = clock_now();
    bool shown = false;
    int failure = 0;

    int r = sd_bus_call_async(ctl->bus, &slot, call, on_reply, reply, CALL_TIMEOUT_USEC);
    while (r >= 0 && !*reply && failure == 0) {
        if ((r = sd_bus_process(ctl->bus, NULL)) != 0 || (r = sd_bus_wait(ctl->bus, USEC_PER_SEC)) != 0)
            continue;
        failure = check_units(ctl, error);
        if (doing && isatty(STDERR_FILENO))
            shown =
                fprintf(stderr, "\r%s... %u s", doing, (unsigned)((clock_now() - start) / USEC_PER_SEC)) > 0;
    }
    if (shown)
        (void)fputs("\r\033[K", stderr);
    return r < 0 ? error_set_errno(error, r, "cannot call zygoted") : failure;
}

static int explain_refusal(Ctl *ctl, const sd_bus_error *refusal, Error *error) {
    /* dbus-broker gives the second for any activation that fails. */
    bool is_absent =
        sd_bus_error_has_names(refusal, SD_BUS_ERROR_SERVICE_UNKNOWN, SD_BUS_ERROR_NAME_HAS_NO_OWNER) ||
        startswith(refusal->name, "org.freedesktop.systemd1.");

    if (is_absent && ctl_is_standalone(ctl))
        return error_set(error, ENOTCONN, "zygoted is not on the bus; `zygotectl doctor` may tell why");
    if (is_absent)
        return check_units(ctl, error) ?: units_report_disabled(ctl->user, error);
    bool is_denied = sd_bus_error_has_names(refusal, SD_BUS_ERROR_ACCESS_DENIED,
                                            SD_BUS_ERROR_INTERACTIVE_AUTHORIZATION_REQUIRED);
    return error_set(error, is_denied ? EACCES : EREMOTEIO, "%s", refusal->message ?: refusal->name);
}

int ctl_send(Ctl *ctl, sd_bus_message *call, const char *doing, Node **ret, Error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    int r = await_reply(ctl, call, doing, &reply, error);
    if (r < 0)
        return r;
    if (sd_bus_message_get_error(reply))
        return explain_refusal(ctl, sd_bus_message_get_error(reply), error);

    _cleanup_node_ Node *results = node_new(NODE_LIST);
    r = node_read(reply, results);
    if (r < 0)
        return error_set_errno(error, r, "cannot read zygoted's answer");
    *ret = LIST_FIRST(&results->items, Node, link) ?: node_new(NODE_OBJECT);
    list_remove(&(*ret)->link);
    return 0;
}

static int call_with_text(Ctl *ctl, const char *interface, const char *member, const char *argument,
                          Node **ret, Error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    int r = new_call(ctl, interface, member, &call, error);
    if (r >= 0 && argument && sd_bus_message_append(call, "s", argument) < 0)
        return error_set(error, EINVAL, "\"%s\" is not valid UTF-8", argument);
    return r < 0 ? r : ctl_send(ctl, call, "Waiting for zygoted", ret, error);
}

int ctl_call(Ctl *ctl, const char *member, const char *argument, Node **ret, Error *error) {
    return call_with_text(ctl, BUS_INTERFACE, member, argument, ret, error);
}

int ctl_properties(Ctl *ctl, Node **ret, Error *error) {
    return call_with_text(ctl, "org.freedesktop.DBus.Properties", "GetAll", BUS_INTERFACE, ret, error);
}

int ctl_print(const Ctl *ctl, const Node *node, const Column *columns) {
    if (ctl->json)
        node_print_json(node);
    else if (columns && node->kind == NODE_LIST)
        table_print(&ctl->style, node, columns, 0);
    else if (columns)
        fields_print(node, columns);
    return 0;
}

char **ctl_config_folders(const Ctl *ctl) {
    char fallback[RUN_LOGIN_FOLDER_SIZE];
    const char *login = run_client_login_folder(fallback);
    _cleanup_free_ char *vendor = NULL, *config = user_folder("XDG_CONFIG_HOME", ".config"),
                        *runtime = login ? must(text_format("%s/zygote", login)) : NULL;
    char **folders = NULL;

    if (vendor_folder(&vendor) < 0 ||
        strv_add(&folders, ctl->config_dir
                               ?: ctl->user && config ? config
                                                      : "/etc/zygote") < 0 ||
        strv_extend(&folders, STRV(ctl->user && runtime ? runtime : "/run/zygote", vendor)) < 0)
        must(NULL);
    return folders;
}

int ctl_ask_config_folders(Ctl *ctl, char ***ret, Error *error) {
    _cleanup_node_ Node *properties = NULL;

    int r = ctl_properties(ctl, &properties, error);
    const Node *list = r < 0 ? NULL : node_get(properties, "ConfigDirectories");
    if (!list || list_is_empty(&list->items))
        return r < 0 ? r : error_set(error, EBADMSG, "zygoted does not report its configuration folders");
    NODE_FOREACH(folder, list)
        if (strv_add(ret, folder->text) < 0)
            return error_set_oom(error);
    return 0;
}

int ctl_find_config_folders(Ctl *ctl, char ***ret, Error *error) {
    if (ctl->config_dir || !ctl_is_standalone(ctl))
        *ret = ctl_config_folders(ctl);
    else if (ctl_ask_config_folders(ctl, ret, NULL) < 0)
        return error_set(error, ENOTCONN,
                         "cannot ask the standalone zygoted for its folder; give --config-dir");
    return 0;
}

char *ctl_client_path(void) {
    return ctl_sibling_path("zygote-run");
}

char *ctl_sibling_path(const char *name) {
    _cleanup_free_ char *own = realpath("/proc/self/exe", NULL);
    return must(own ? text_format("%.*s%s", (int)(path_name(own) - own), own, name) : strdup(name));
}

int ctl_read_lines(const Ctl *ctl, uint32_t *n_lines, Error *error) {
    uint64_t number = JOURNAL_LINES_ALL;

    if (!ctl->lines)
        return 0;
    if (!streq(ctl->lines, "all") && text_to_number(ctl->lines, INT32_MAX, &number) < 0)
        return error_set(error, EINVAL, "--lines takes a number or \"all\", not \"%s\"", ctl->lines);
    *n_lines = (uint32_t)number;
    return 0;
}

int ctl_run(char *const *command, int output, Error *error) {
    posix_spawn_file_actions_t actions;
    int status = 0;
    pid_t pid = 0;

    (void)posix_spawn_file_actions_init(&actions);
    int r = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO)
                ?: posix_spawnp(&pid, command[0], &actions, NULL, command, environ);
    (void)posix_spawn_file_actions_destroy(&actions);
    if (r != 0 || waitpid(pid, &status, 0) < 0)
        return error_set_errno(error, r ?: errno, "cannot run %s", command[0]);
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

int ctl_write_file(const char *path, const char *text, mode_t mode, bool replace, Error *error) {
    _cleanup_free_ char *draft =
        must(text_format("%.*s.zygotectl-XXXXXX", (int)(path_name(path) - path), path));
    for (char *slash = draft; (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        (void)mkdir(draft, 0755);
    }

    _cleanup_close_ int fd = mkostemp(draft, O_CLOEXEC);
    int r = fd < 0 ? negative_errno() : fd_write_all(fd, text, strlen(text));
    if (r >= 0 &&
        (fchmod(fd, mode) < 0 || fsync(fd) < 0 || (replace ? rename(draft, path) : link(draft, path)) < 0))
        r = negative_errno();
    if (fd >= 0)
        (void)unlink(draft);
    return r < 0 ? error_set_errno(error, r, "cannot write %s", path) : 0;
}

int ctl_report_problems(const Ctl *ctl, const Node *problems) {
    if (ctl->json)
        node_print_json(problems);
    else
        NODE_FOREACH(problem, problems)
            text_complain("%s", problem->text);
    return list_is_empty(&problems->items) ? EXIT_SUCCESS : EXIT_FAILURE;
}
