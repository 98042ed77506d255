#include "zygote/recorder.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <stdatomic.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/strv.h"
#include "base/text.h"
#include "base/walk.h"

#define NOTES_SIZE ((size_t)8 * 1024 * 1024)

/* Each note is a Observation in one byte, and a string. */
static char *notes;
static atomic_size_t notes_used;
static bool disabled;

void recorder_enable(bool enabled) {
    disabled = !enabled;
}

/* The first note comes before the process has a second thread. */
static bool start(void) {
    const char *host = env_get(environ, ZYGOTE_PID_VARIABLE);
    if (!host || strtol(host, NULL, 10) != getpid())
        return false;

    void *memory =
        mmap(NULL, NOTES_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    notes = memory == MAP_FAILED ? NULL : memory;
    return notes;
}

static void append(Observation observation, const char *name) {
    size_t size = strlen(name) + 2, at = atomic_fetch_add(&notes_used, size);
    if (at + size <= NOTES_SIZE) {
        notes[at] = (char)observation;
        memcpy(notes + at + 1, name, size - 1);
    }
}

static bool is_kernel_file(const char *path) {
    return startswith(path, "/proc/") || startswith(path, "/sys/") ||
           (startswith(path, "/dev/") && !startswith(path, "/dev/shm/"));
}

static void demand_trust(const char *path, bool may_be_missing) {
    Error error;
    if (geteuid() != 0 || path_check_trusted(path, may_be_missing, &error) >= 0)
        return;

    /* The verdict holds only for callers who would load the same. */
    disabled = true;
    ZygoteReport report = { .text = error.message };
    (void)recorder_get_traits(&report.traits, NULL);
    (void)message_send(ZYGOTE_CONTROL_FD, ZYGOTE_REFUSED, zygote_report_fields, &report, NULL, 0);
    _exit(EXIT_FAILURE);
}

void recorder_note(Observation observation, const char *name) {
    if (disabled)
        return;

    int saved = errno;
    if (!notes && !start())
        disabled = environ != NULL;
    else if (observation < OBSERVED_PROBED)
        append(observation, name ?: "");
    else if (name && *name && !is_kernel_file(name)) {
        if (name[0] != '/')
            append(OBSERVED_CWD, "");
        append(observation, name);
        /* After the file was opened and before it is used, so that it cannot be swapped in between. Python
         * tests an extension's file before it has the loader open it. */
        if (observation == OBSERVED_READ || observation == OBSERVED_LISTED)
            demand_trust(name, false);
        else if (observation == OBSERVED_PROBED && endswith(name, ".so"))
            demand_trust(name, true);
    }
    errno = saved;
}

static void note_search_path(const char *library, char ***seen) {
    void *handle = dlopen(*library ? library : NULL, RTLD_LAZY | RTLD_NOLOAD);
    if (!handle)
        return;

    Dl_serinfo sizes;
    _cleanup_free_ Dl_serinfo *info =
        dlinfo(handle, RTLD_DI_SERINFOSIZE, &sizes) == 0 ? malloc(sizes.dls_size) : NULL;
    if (info)
        *info = sizes;
    unsigned n_folders = info && dlinfo(handle, RTLD_DI_SERINFO, info) == 0 ? sizes.dls_cnt : 0;

    for (unsigned i = 0; i < n_folders; i++) {
        const char *folder = ((const Dl_serpath *)info->dls_serpath + i)->dls_name;
        if (!strv_contains(*seen, folder))
            recorder_note(access(folder, F_OK) == 0 ? OBSERVED_LISTED : OBSERVED_PROBED, folder);
        (void)strv_add_unique(seen, folder);
    }
    dlclose(handle);
}

void recorder_note_libraries(void) {
    _cleanup_strv_ char **seen = NULL;
    Dl_info own = {};
    (void)dladdr(&notes, &own);

    recorder_note(OBSERVED_READ, (const char *)getauxval(AT_EXECFN)); /* NOLINT(performance-no-int-to-ptr) */
    recorder_note(OBSERVED_PROBED, "/etc/ld.so.cache");
    recorder_note(OBSERVED_PROBED, "/etc/ld.so.preload");
    recorder_note(OBSERVED_PROBED, "/etc/localtime");

    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next) {
        if (streq_null(map->l_name, own.dli_fname))
            continue;
        if (strchr(map->l_name, '/'))
            recorder_note(OBSERVED_READ, map->l_name);
        note_search_path(map->l_name, &seen);
    }
    (void)dlerror();
}

#define NOTES_FOREACH(note)                                                                                  \
    for (char *note = notes; note && note < notes + MIN(notes_used, NOTES_SIZE) && *note;                    \
         note += strlen(note) + 1)

void recorder_forget(Observation observation, const char *name) {
    NOTES_FOREACH(note)
        if (*note == (char)observation && streq(note + 1, name ?: ""))
            *note = CHAR_MAX;
}

int recorder_get_traits(Traits *traits, Error *error) {
    if (!notes || notes_used > NOTES_SIZE)
        return error_set(error, ENOBUFS, "the preload looks at more files than can be kept track of");

    NOTES_FOREACH(note) {
        traits->all_variables |= *note == OBSERVED_ALL_VARIABLES;
        traits->cwd |= *note == OBSERVED_CWD;
        traits->terminal |= *note == OBSERVED_TERMINAL;
        if (*note == OBSERVED_VARIABLE && strv_add_unique(&traits->variables, note + 1) < 0)
            return error_set_oom(error);
    }
    return 0;
}

int recorder_add_watches(Watch *watch, Error *error) {
    _cleanup_strv_ char **written = NULL;
    NOTES_FOREACH(note)
        if (*note == OBSERVED_WRITTEN && strv_add_unique(&written, note + 1) < 0)
            return error_set_oom(error);

    NOTES_FOREACH(note) {
        /* Bytecode follows its source, and is rewritten by whoever runs it first. */
        if (*note < OBSERVED_PROBED || *note > OBSERVED_LISTED || strstr(note, "/__pycache__/") ||
            strv_contains(written, note + 1))
            continue;
        int r = watch_add(watch, note + 1, *note == OBSERVED_LISTED ? WATCH_SEARCH : WATCH_FILE, error);
        if (r < 0)
            return r;
    }
    return 0;
}
