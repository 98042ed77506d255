#include "cli/ctl/named.h"

#include "config/lookup.h"
#include "config/manifest.h"
#include "config/settings.h"
#include "config/spelling.h"

static const char *const suffixes[] = {
    [NAMED_APP] = ".app",
    [NAMED_ZYGOTE] = ".zygote",
    [NAMED_POLICY] = ".seccomp",
    [NAMED_SETTINGS] = ".conf",
};

static int find_files(char *const *folders, NamedKind kind, const char *name, char ***ret, Error *error) {
    if (!lookup_name_is_valid(name))
        return 0;
    if (kind == NAMED_APP)
        return manifest_find_files(folders, name, ret, error);
    if (kind != NAMED_SETTINGS)
        return lookup_with_drop_ins(folders, name, suffixes[kind], ret, error);
    return streq(name, "zygoted") ? settings_find_files(folders, ret, error) ?: *ret != NULL : 0;
}

static int refuse(char *const *folders, const char *word, NamedKind last, Error *error) {
    _cleanup_strv_ char **known = NULL;
    Spelling spelling = { .word = word };

    for (NamedKind kind = 0; kind <= last; kind++) {
        _cleanup_strv_ char **names = NULL;
        (void)lookup_names(folders, suffixes[kind], &names, NULL);
        (void)strv_extend(&known, names);
    }
    STRV_FOREACH(name, known)
        if (!streq(*name, word))
            spelling_offer(&spelling, *name);
    (void)spelling_error(&spelling, last == NAMED_ZYGOTE ? "app or zygote" : "app, zygote or file", error);
    return -ENOENT;
}

int named_find(Named *named, Ctl *ctl, const char *word, NamedKind last, Error *error) {
    _cleanup_strv_ char **folders = NULL;
    int r = ctl_find_config_folders(ctl, &folders, error);

    /* An ID may itself end in ".app", so the whole word is tried first. */
    for (int has_suffix = 0; r == 0 && has_suffix <= 1; has_suffix++)
        for (NamedKind kind = 0; r == 0 && kind <= last; kind++) {
            if (has_suffix && !endswith(word, suffixes[kind]))
                continue;
            free(named->name);
            named->name = must(strndup(word, strlen(word) - (has_suffix ? strlen(suffixes[kind]) : 0)));
            named->kind = kind;
            r = find_files(folders, kind, named->name, &named->paths, error);
        }
    return r == 0 ? refuse(folders, word, last, error) : MIN(r, 0);
}

void named_done(Named *named) {
    free(named->name);
    strv_free(named->paths);
}
