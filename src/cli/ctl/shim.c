/* zygotectl shim: a command of the same name, earlier on PATH, that goes through zygote-run. */

#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/shim-file.h"

static int write_shim(const Ctl *ctl, const char *path, Node *result, Error *error) {
    const char *command = ctl->operands[0];
    _cleanup_free_ char *program =
        command[0] == '/' ? must(strdup(command)) : shim_find_on_path(command, false);
    if (!program || access(program, X_OK) < 0 || is_shim(program))
        return error_set(error, ENOENT, "there is no program %s%s", command,
                         command[0] == '/' ? "" : " on PATH");

    _cleanup_free_ char *client = ctl_client_path(),
                        *text = must(must(shim_format(client, ctl->user, program)));
    int r = ctl_write_file(path, text, 0755, is_shim(path), error);
    if (r < 0)
        return r;
    node_add_text(result, "Program", program);

    _cleanup_free_ char *first = shim_find_on_path(path_name(path), true);
    if (!first || !is_shim(first))
        text_complain("the shim is not used until its folder comes first on PATH");
    return 0;
}

int verb_shim(Ctl *ctl, Error *error) {
    static const Column columns[] = { { "Shim", "Path" }, { "Runs", "Program" }, {} };
    const char *command = ctl->operands[0], *name = path_name(command), *home = getenv("HOME");

    if (!*name || name[0] == '.' || (name != command && command[0] != '/') || startswith(name, "zygote"))
        return error_set(error, EINVAL,
                         "cannot make a shim for \"%s\": give another program's name or absolute path",
                         command);
    bool own = (ctl->user || geteuid() != 0) && home;
    _cleanup_free_ char *path =
        must(ctl->dir ? text_format("%s/%s", ctl->dir, name)
                      : text_format("%s/%slocal/bin/%s", own ? home : "/usr", own ? "." : "", name));

    struct stat status;
    if (lstat(path, &status) == 0 && (!S_ISREG(status.st_mode) || !is_shim(path)))
        return error_set(error, EEXIST,
                         "%s is not a shim, so it is left unchanged; --dir names another folder", path);

    _cleanup_node_ Node *result = node_new(NODE_OBJECT);
    node_add_text(result, "Path", path);
    if (ctl->remove && unlink(path) < 0)
        return error_set_errno(error, errno, "cannot remove %s", path);
    int r = ctl->remove ? 0 : write_shim(ctl, path, result, error);
    return r < 0 ? r : ctl_print(ctl, result, ctl->remove ? NULL : columns);
}
