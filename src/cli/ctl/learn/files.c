#include "cli/ctl/learn/files.h"

#include <unistd.h>

#include "base/file.h"
#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "config/lines.h"
#include "config/value.h"

#define HEADER "# Written by `zygotectl learn`.\n"
#define SHARED_SUFFIX "+shared"
#define LEFT_OUT "# Left out: "
#define KEYED "# Here and not in the parent: "
#define SECTION "[Zygote]\n"
#define CACHE_HEADER "zygote-cache 1\n"
/* A parent must not take a launch from its child, whose [Sandbox] would be lost. */
#define MATCHES_NOTHING "Programs=/dev/null\n"
#define PRELOAD_WIDTH 90
#define CAUSES_MAX 40

void files_done(Files *files) {
    free(files->folder);
    free(files->name);
    free(files->identity);
    for (size_t i = 0; i < PLACE_NONE; i++) {
        free(files->kept[i]);
        strv_free(files->words[i]);
    }
    strv_free(files->results);
}

static char *path_with(const Files *files, const char *name, const char *suffix) {
    return must(text_format("%s/%s%s", files->folder, name, suffix));
}

char *files_path(const Files *files, const char *name) {
    return path_with(files, name, ".zygote");
}

static char *describe_identity(const Target *target, const Observation *observation) {
    Buffer text = {};

    /* The folder may be named through "..", which a definition cannot have. The file is a venv's link, and
     * stays. */
    const char *program = target->program, *name = path_name(program);
    _cleanup_free_ char *given = must(strndup(program, (size_t)(name - program))),
                        *folder = realpath(given, NULL);
    _cleanup_free_ char *executable =
        must(folder && strstr(given, "/.") ? text_format("%s/%s", folder, name) : strdup(program));

    buffer_printf(&text, "Runtime=%s\nExecutable=", observation->runtime->name);
    value_append_word(&text, executable);
    if (observation->command.program) {
        buffer_printf(&text, "\nPrograms=");
        value_append_word(&text, observation->command.program);
    }
    buffer_printf(&text, "\n");
    return must(buffer_take(&text));
}

/* Returns the lines for the parent. */
static char *identity_of_parent(const Files *files) {
    const char *programs = strstr(files->identity, "\nPrograms=") ?: strrchr(files->identity, '\n');
    return must(text_format("%.*s\n" MATCHES_NOTHING, (int)(programs - files->identity), files->identity));
}

static bool is_ours(const Files *files, const char *line) {
    _cleanup_free_ char *parent = must(text_format("Parent=%s" SHARED_SUFFIX, files->name));
    return streq(line, parent) || startswith(line, "Cache=");
}

/* Returns false for a file that learn has not written for this command. */
static bool read_definition(const Files *files, const char *path, const char *identity, char ***words,
                            char **ret_kept) {
    _cleanup_free_ char *text = NULL, *start = must(text_format("\n" SECTION "%s", identity));
    _cleanup_(buffer_done) Buffer kept = {};

    char *ours = file_read(AT_FDCWD, path, LINES_FILE_MAX, &text, NULL) >= 0 && startswith(text, HEADER)
                     ? strstr(text, start)
                     : NULL;
    /* A section before ours would be lost. */
    if (!ours || strstr(text, "\n[") != ours || strstr(text, "\\\n"))
        return false;

    for (char *rest = ours + strlen(start), *line; (line = strsep(&rest, "\n")) && (rest || *line);) {
        _cleanup_strv_ char **more = NULL;
        const char *value = startswith(line, "Preload=");
        if (value && value_words(value, &more, NULL) < 0)
            return false;
        if (strv_extend(words, more) < 0)
            must(NULL);
        if (!value && !is_ours(files, line))
            buffer_printf(&kept, "%s\n", line);
    }
    *ret_kept = must(strdup(kept.data ?: ""));
    return true;
}

static void read_results(Files *files) {
    _cleanup_free_ char *path = path_with(files, files->name, ".cache"), *text = NULL;

    if (file_read(AT_FDCWD, path, SIZE_MAX, &text, NULL) < 0 || !startswith(text, CACHE_HEADER))
        return;
    for (char *rest = text + strlen(CACHE_HEADER), *line; (line = strsep(&rest, "\n")) && rest;)
        if (strv_add(&files->results, line) < 0)
            must(NULL);
}

static int refuse_existing(const char *path, Error *error) {
    return error_set(error, EEXIST,
                     "%s exists, and learn cannot add to it; --force replaces it, and --name chooses another",
                     path);
}

int files_open(Files *files, const char *folder, const char *name, const Target *target,
               const Observation *observation, bool replace, Error *error) {
    /* Cache= takes an absolute path. */
    files->folder = realpath(folder, NULL) ?: must(strdup(folder));
    files->name = must(strdup(name));
    files->identity = describe_identity(target, observation);
    if (access(folder, W_OK) < 0 && errno != ENOENT)
        return error_set(error, EACCES, "cannot write in %s; use sudo, or --user for your own instance",
                         folder);

    _cleanup_free_ char *path = files_path(files, name), *parent_identity = identity_of_parent(files),
                        *parent = path_with(files, name, SHARED_SUFFIX ".zygote");
    bool has_parent = access(parent, F_OK) == 0;
    files->exists = access(path, F_OK) == 0;
    if (replace || !files->exists)
        return 0;

    Place place = has_parent ? PLACE_KEYED : PLACE_SHARED;
    if (!read_definition(files, path, files->identity, &files->words[place], &files->kept[PLACE_KEYED]))
        return refuse_existing(path, error);
    if (has_parent && !read_definition(files, parent, parent_identity, &files->words[PLACE_SHARED],
                                       &files->kept[PLACE_SHARED]))
        return refuse_existing(parent, error);
    read_results(files);
    return 0;
}

char **files_list_words(const Files *files, const Imports *imports, Place place) {
    char **words = NULL;

    if (strv_extend(&words, files->words[place]) < 0)
        must(NULL);
    imports_list_words(imports, place, &words);
    return words;
}

bool files_drop_word(Files *files, const char *word) {
    for (size_t i = 0; i < PLACE_NONE; i++)
        for (char **at = files->words[i]; at && *at; at++)
            if (streq(*at, word)) {
                free(*at);
                memmove(at, at + 1, (strv_length(at + 1) + 1) * sizeof(*at));
                return true;
            }
    return false;
}

static void append_causes(Buffer *text, const char *title, const Imports *imports, Place place) {
    _cleanup_node_ Node *causes = imports_list_causes(imports, place);
    unsigned n_causes = 0;

    NODE_FOREACH(cause, causes) {
        _cleanup_free_ char *escaped = must(text_escape(cause->text));
        if (n_causes++ < CAUSES_MAX)
            buffer_printf(text, "%s%s.\n", title, escaped);
    }
}

static void append_words(Buffer *text, char *const *words) {
    size_t line_start = 0;

    STRV_FOREACH(word, words) {
        bool new_line = word == words || text->size - line_start > PRELOAD_WIDTH;
        line_start = new_line ? text->size : line_start;
        buffer_printf(text, !new_line ? " " : word == words ? "Preload=" : "\nPreload=");
        value_append_word(text, *word);
    }
    buffer_append(text, "\n", line_start > 0);
}

/* Removes the file if `text` is empty. */
static int store(const char *path, Buffer *text, Error *error) {
    _cleanup_(buffer_done) Buffer taken = *text;

    *text = (Buffer){};
    if (taken.failed)
        return error_set_oom(error);
    if (taken.size > 0)
        return ctl_write_file(path, taken.data, 0644, true, error);
    return unlink(path) < 0 && errno != ENOENT ? error_set_errno(error, errno, "cannot remove %s", path) : 0;
}

static void append_shared(Buffer *text, char *const *words, const char *cache) {
    append_words(text, words);
    if (cache) {
        buffer_printf(text, "Cache=");
        value_append_word(text, cache);
        buffer_printf(text, "\n");
    }
}

bool files_keep_daemons(Files *files) {
    const char *kept = files->kept[PLACE_KEYED] ?: "";
    if (strstr(kept, "KillMode") || strstr(kept, "TimeoutStopSec"))
        return false;

    char *longer =
        must(text_format("%s[Sandbox]\n# The command leaves a process running.\nKillMode=process\n", kept));
    free(files->kept[PLACE_KEYED]);
    files->kept[PLACE_KEYED] = longer;
    return true;
}

int files_write(const Files *files, const char *name, const Imports *imports, Error *error) {
    _cleanup_strv_ char **shared = files_list_words(files, imports, PLACE_SHARED),
                        **keyed = files_list_words(files, imports, PLACE_KEYED), **results = NULL;
    _cleanup_free_ char *path = files_path(files, name), *cache = path_with(files, name, ".cache"),
                        *parent = path_with(files, name, SHARED_SUFFIX ".zygote"),
                        *parent_identity = identity_of_parent(files);
    bool has_parent = strv_length(keyed) > 0 || files->kept[PLACE_SHARED];
    Buffer text = {};

    if (strv_extend(&results, files->results) < 0)
        return error_set_oom(error);
    imports_list_results(imports, &results);
    STRV_FOREACH(line, results)
        buffer_printf(&text, "%s%s\n", line == results ? CACHE_HEADER : "", *line);
    int r = store(cache, &text, error);
    if (r < 0)
        return r;

    if (has_parent) {
        buffer_printf(&text,
                      HEADER "# It is the parent of %s.zygote, and matches no launch itself.\n" SECTION "%s",
                      name, parent_identity);
        append_shared(&text, shared, strv_length(results) > 0 ? cache : NULL);
        buffer_printf(&text, "%s", files->kept[PLACE_SHARED] ?: "");
    }
    if ((r = store(parent, &text, error)) < 0)
        return r;

    buffer_printf(&text, HEADER);
    append_causes(&text, LEFT_OUT, imports, PLACE_NONE);
    append_causes(&text, KEYED, imports, PLACE_KEYED);
    buffer_printf(&text, SECTION "%s", files->identity);
    if (has_parent) {
        buffer_printf(&text, "Parent=%s" SHARED_SUFFIX "\n", name);
        append_words(&text, keyed);
    } else
        append_shared(&text, shared, strv_length(results) > 0 ? cache : NULL);
    buffer_printf(&text, "%s", files->kept[PLACE_KEYED] ?: "");
    return store(path, &text, error);
}

void files_remove(const Files *files, const char *name) {
    STRV_FOREACH(suffix, STRV(".zygote", SHARED_SUFFIX ".zygote", ".cache")) {
        _cleanup_free_ char *path = path_with(files, name, *suffix);
        (void)unlink(path);
    }
}
