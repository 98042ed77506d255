/* zygotectl import: writes the manifest for a program that has a desktop entry. */

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/desktop-entry.h"
#include "config/value.h"
#include "launch/common/account.h"
#include "protocol/app.h"

#define SUFFIX ".desktop"
#define APPLICATIONS "/applications/"

static bool is_program(const char *path) {
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

/* The system's folders come first, since the app's user may not be able to reach the caller's. */
static char *find_program(const char *name) {
    if (strchr(name, '/'))
        return *name == '/' && is_program(name) ? must(strdup(name)) : NULL;

    _cleanup_free_ char *search =
        must(text_format(DEFAULT_PATH ":/usr/local/games:/usr/games:%s", getenv("PATH") ?: ""));
    for (char *rest = search, *folder; (folder = strsep(&rest, ":"));) {
        _cleanup_free_ char *path = must(text_format("%s/%s", folder, name));
        if (*folder == '/' && is_program(path))
            return TAKE_PTR(path);
    }
    return NULL;
}

/* The specification's desktop file ID, as far as it can be an app's. */
static char *app_id(const char *path) {
    const char *below = strstr(path, APPLICATIONS),
               *name = below ? below + strlen(APPLICATIONS) : path_name(path);
    int length = (int)(strlen(name) - (endswith(name, SUFFIX) ? strlen(SUFFIX) : 0));

    char *id = must(text_format(
        "%s%.*s", strchr(&TEXT_ALPHANUMERIC[strlen(TEXT_DIGITS)], *name) ? "" : "app-", length, name));
    for (char *at = id; *at; at++)
        if (!strchr(TEXT_ALPHANUMERIC "._-", *at))
            *at = *at == '/' ? '-' : '_';
    return id;
}

static int check_entry(const Node *entry, Error *error) {
    const char *type = node_text(entry, "Type"), *needed = node_text(entry, "TryExec");
    _cleanup_free_ char *found = *needed ? find_program(needed) : NULL;

    if (!streq(type, "Application"))
        return error_set(error, EINVAL, "it has Type=%s, and only Type=Application is a program", type);
    if (desktop_entry_is_true(entry, "Hidden"))
        return error_set(error, EINVAL, "it has Hidden=true, which means that it was deleted");
    if (*needed && !found)
        return error_set(error, ENOENT, "TryExec=: %s is not installed", needed);
    return 0;
}

static int append_exec(Buffer *text, const Node *entry, const char *path, Error *error) {
    _cleanup_strv_ char **command = NULL;
    int r = desktop_entry_command(entry, path, &command, error);
    if (r < 0)
        return r;

    char *program = find_program(command[0]);
    if (!program)
        return error_set(error, ENOENT, "Exec=: %s is not installed", command[0]);
    free(command[0]);
    command[0] = program;

    buffer_printf(text, "Exec=");
    if (desktop_entry_is_true(entry, "Terminal")) {
        /* foot comes first, since the system's default terminal may need X11. */
        _cleanup_free_ char *terminal = find_program("foot") ?: find_program("x-terminal-emulator");
        if (!terminal)
            return error_set(error, ENOENT, "it has Terminal=true, but there is no terminal; install foot");
        value_append_word(text, terminal);
        buffer_printf(text, " -e ");
    }
    STRV_FOREACH(word, command) {
        value_append_word(text, *word);
        buffer_printf(text, word[1] ? " " : "\n");
    }
    return 0;
}

static void append_key(Buffer *text, const char *key, const char *value) {
    if (!*value)
        return;
    buffer_printf(text, "%s=", key);
    value_append_word(text, value);
    buffer_printf(text, "\n");
}

static int append_manifest(Buffer *text, const Node *entry, const char *path, Error *error) {
    _cleanup_free_ char *source = must(text_escape(path)), *folder = NULL;
    const char *directory = node_text(entry, "Path");
    Error cause;

    if (*directory && value_path(directory, &folder, &cause) < 0)
        return error_set(error, EINVAL, "Path=: %s", cause.message);
    buffer_printf(text, "# Written by `zygotectl import` from \"%s\".\n[App]\n", source);
    int r = append_exec(text, entry, path, error);
    if (r < 0)
        return r;
    append_key(text, "WorkingDirectory", folder ?: "");
    append_key(text, "Title", node_text(entry, "Name"));
    append_key(text, "Icon", node_text(entry, "Icon"));

    buffer_printf(text, "Display=yes\n");
    if (is_program("/usr/bin/dbus-daemon"))
        buffer_printf(text, "SessionBus=yes\n");
    if (desktop_entry_lists_any(entry, "Categories", STRV("Game", "Video", "3DGraphics", "WebBrowser")))
        buffer_printf(text, "GPU=yes\n");
    if (desktop_entry_lists_any(entry, "Categories",
                                STRV("Game", "Video", "Audio", "AudioVideo", "WebBrowser")))
        buffer_printf(text, "Sound=yes\n");
    buffer_printf(text, "\n[Activity Main]\nExported=yes\n");
    return text->failed ? error_set_oom(error) : 0;
}

static const char *messages_locale(void) {
    STRV_FOREACH(name, STRV("LC_ALL", "LC_MESSAGES", "LANG")) {
        const char *value = getenv(*name);
        if (value && *value)
            return value;
    }
    return "C";
}

/* A symlink is not followed, since the name that was given is the entry's. */
static char *absolute_path(const char *path) {
    _cleanup_free_ char *given = must(strndup(path, (size_t)(path_name(path) - path))),
                        *folder = realpath(*given ? given : ".", NULL);
    return must(folder ? text_format("%s/%s", folder, path_name(path)) : strdup(path));
}

static int import_file(const Ctl *ctl, const char *given, const char *folder, Node *written, Error *error) {
    _cleanup_free_ char *source = absolute_path(given),
                        *id = ctl->name ? must(strdup(ctl->name)) : app_id(source);
    _cleanup_free_ char *path = must(text_format("%s/%s.app", folder, id));
    _cleanup_(buffer_done) Buffer text = {};
    _cleanup_node_ Node *entry = NULL;

    int r = desktop_entry_read(given, messages_locale(), &entry, error);
    if (r < 0)
        return r;
    if (!name_is_valid(id))
        return error_set(error, EINVAL,
                         "\"%s\" cannot be an app's ID; use --name with up to %d letters, digits and \"._-\"",
                         id, NAME_LENGTH_MAX);
    if ((r = check_entry(entry, error)) < 0 || (r = append_manifest(&text, entry, source, error)) < 0)
        return error_set(error, r, "%s: %s", given, error->message);

    r = ctl_write_file(path, text.data, 0644, ctl->force, error);
    if (r == -EEXIST)
        return error_set(error, r, "%s exists; --force replaces it, and --name chooses another", path);
    if (r < 0)
        return r;

    Node *row = node_add(written, NULL, node_new(NODE_OBJECT));
    node_add_text(row, "App", id);
    node_add_text(row, "Title", node_text(entry, "Name"));
    node_add_text(row, "Path", path);
    return 0;
}

int verb_import(Ctl *ctl, Error *error) {
    static const Column columns[] = { { "APP", "App" }, { "TITLE", "Title" }, { "MANIFEST", "Path" }, {} };
    _cleanup_node_ Node *written = node_new(NODE_LIST);
    _cleanup_strv_ char **folders = NULL;
    int status = EXIT_SUCCESS;

    if (ctl->name && ctl->operands[1])
        return error_set(error, EINVAL, "--name takes one file at a time");
    int r = ctl_find_config_folders(ctl, &folders, error);
    if (r < 0)
        return r;

    STRV_FOREACH(path, ctl->operands)
        if (import_file(ctl, *path, folders[0], written, error) < 0) {
            text_complain("%s", error->message);
            status = EXIT_FAILURE;
        }
    if (ctl->json || !list_is_empty(&written->items))
        ctl_print(ctl, written, columns);
    return status;
}
