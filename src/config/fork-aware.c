#include "config/fork-aware.h"

#include "config/lines.h"
#include "config/lookup.h"
#include "config/value.h"

static int read_row(const char *line, char ***list, Error *error) {
    _cleanup_strv_ char **words = NULL;

    int r = value_check(line, error);
    if (r >= 0)
        r = value_list(line, &words, error);
    if (r >= 0 && strv_length(words) < 2)
        return error_set(error, EINVAL,
                         "a line is pid, status, streams or moment, and then names of modules or libraries");
    if (r >= 0)
        r = value_choice(words[0], STRV("pid", "status", "streams", "moment"), &(unsigned){ 0 }, error);

    for (size_t i = 1; r >= 0 && words[i]; i++)
        if (strv_addf(list, "%s %s", words[0], words[i]) < 0)
            r = error_set_oom(error);
    return r;
}

static int read_file(const char *path, char ***list, Error *error) {
    _cleanup_(lines_done) Lines lines = {};
    char *line;

    int r = lines_from_file(&lines, path, error);
    if (r < 0)
        return r;
    while ((r = lines_next(&lines, &line, error)) > 0 && (r = read_row(line, list, error)) >= 0)
        ;
    return r < 0 ? error_set(error, r, "%s:%u: %s", path, lines.number, error->message) : 0;
}

int fork_aware_load(char *const *folders, char ***ret, Error *error) {
    _cleanup_strv_ char **paths = NULL, **list = NULL;

    int r = lookup_with_drop_ins(folders, "fork-aware", ".map", &paths, error);
    STRV_FOREACH(path, paths)
        if (r >= 0)
            r = read_file(*path, &list, error);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(list);
    return 0;
}
