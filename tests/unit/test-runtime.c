/* These walk the registry, so a new runtime is checked without a test of its own. */
#include <dirent.h>
#include <unistd.h>

#include "base/text.h"
#include "runtime/registry.h"
#include "support.h"

static void assert_built(const char *prefix, const char *name, const char *suffix) {
    _cleanup_free_ char *path = text_format(BUILD_DIR "/src/%s%s%s", prefix, name, suffix);
    cr_assert_eq(access(path, F_OK), 0, "%s is not built", path);
}

Test(runtime, each_descriptor_is_complete_and_its_files_are_built) {
    RUNTIME_FOREACH(each) {
        const Runtime *runtime = *each;
        cr_assert(runtime->name && runtime->module);
        assert_built("zygote-", runtime->module, ".so");
        if (runtime->host)
            assert_built("", runtime->host, "");
        cr_assert(runtime->host || !runtime->needs_host, "%s", runtime->name);
        cr_assert(runtime->learn || !runtime->recognizes, "%s", runtime->name);
        cr_assert(runtime->parse_command || !runtime->names_module, "%s", runtime->name);
    }
}

Test(runtime, each_folder_is_one_runtime_of_that_name) {
    DIR *folder = opendir(SOURCE_DIR "/src/runtime");
    _cleanup_strv_ char **names = NULL;

    cr_assert_not_null(folder);
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (!strchr(entry->d_name, '.'))
            cr_assert_eq(strv_add(&names, entry->d_name), 0);
    closedir(folder);

    size_t n_runtimes = 0;
    RUNTIME_FOREACH(each) {
        cr_assert(strv_contains(names, (*each)->name), "%s has no folder", (*each)->name);
        n_runtimes++;
    }
    cr_assert_eq(n_runtimes, strv_length(names), "a folder is missing from src/runtime/meson.build");
}

Test(runtime, exactly_one_takes_the_programs_that_no_other_recognizes) {
    unsigned n_general = 0;
    RUNTIME_FOREACH(each)
        n_general += (*each)->learn && !(*each)->recognizes;
    cr_assert_eq(n_general, 1);
    cr_assert_str_eq(runtime_for_program("/opt/python/bin/ffprobe")->name, "native");
    cr_assert_str_eq(runtime_for_program("/usr/bin/python3.13")->name, "python");
}
