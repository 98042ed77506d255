#include "cli/ctl/session-shims.h"

#include <dirent.h>

#include "base/text.h"
#include "cli/ctl/shim-file.h"
#include "config/definition.h"
#include "protocol/target.h"

static bool same_file(const char *a, const char *b) {
    struct stat status;
    return stat(a, &status) == 0 && file_id_is(&(FileId){ status.st_dev, status.st_ino }, b);
}

/* A shim must not change which program a name stands for. */
static int add_shim(const char *name, const char *defined, Error *error) {
    _cleanup_free_ char *program = startswith(name, "zygote") ? NULL : shim_find_on_path(name, false);
    if (!program || !same_file(program, defined))
        return 0;

    _cleanup_free_ char *client = ctl_client_path(), *text = must(shim_format(client, false, program)),
                        *path =
                            must(text_format("%s/" SESSION_SHIMS "/%s", getenv("ZYGOTE_RUNTIME_DIR"), name));
    int r = ctl_write_file(path, text, 0755, false, error);
    return r == -EEXIST ? 0 : r;
}

/* An interpreter goes by several names, such as python, python3 and python3.11. */
static int add_interpreter(const char *executable, Error *error) {
    const char *name = path_name(executable);
    _cleanup_free_ char *folder = must(strndup(executable, (size_t)(name - executable)));
    int r = 0;

    DIR *listing = opendir(folder);
    if (!listing)
        return 0;
    for (const struct dirent *entry; r >= 0 && (entry = readdir(listing));)
        if (strncmp(entry->d_name, name, strcspn(name, TEXT_DIGITS)) == 0)
            r = add_shim(entry->d_name, executable, error);
    closedir(listing);
    return r;
}

static int add_definition(const Definition *definition, Error *error) {
    if (definition->unusable || definition->by_name_only || !definition->executable)
        return 0;
    if (!definition->runtime->parse_command)
        return add_shim(path_name(definition->executable), definition->executable, error);

    int r = add_interpreter(definition->executable, error);
    STRV_FOREACH(program, definition->programs)
        if (r >= 0 && **program == '/')
            r = add_shim(path_name(*program), *program, error);
    return r;
}

int session_shims_write(Ctl *ctl, Error *error) {
    _cleanup_(definitions_done) Definitions definitions = {};
    _cleanup_strv_ char **folders = NULL;

    int r = ctl_ask_config_folders(ctl, &folders, error);
    if (r >= 0 && definitions_load(folders, NULL, &definitions) < 0)
        r = error_set_oom(error);
    for (size_t i = 0; r >= 0 && i < definitions.n_items; i++)
        r = add_definition(definitions.items[i], error);
    return r;
}
