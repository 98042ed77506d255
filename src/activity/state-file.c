#include "activity/state-file.h"

#include <assert.h>

#include "activity/messages.h"
#include "activity/model/snapshot.h"
#include "activity/store.h"
#include "base/log.h"

#define STATE_FILE "state"
/* Version 1 is a whole snapshot. Version 2 is the index of a file of apps in one byte, and the rest of the
 * snapshot. */
#define STATE_VERSION 2

/* New apps go into the file that is not in use, so the change takes effect with the state that names it. */
static const char *const apps_files[] = { "apps-0", "apps-1" };

struct StateFile {
    const char *folder;
    Buffer written; /* empty until the first write, and after a failure */
    uint8_t apps_index;
    uint64_t apps_changes; /* of the state, when the apps were written */
    bool failing;
};

StateFile *state_file_new(const char *folder) {
    StateFile *file = malloc(sizeof(*file));
    if (file)
        *file = (StateFile){ .folder = folder };
    return file;
}

StateFile *state_file_free(StateFile *file) {
    if (file)
        buffer_done(&file->written);
    free(file);
    return NULL;
}

static int load(StateFile *file, State *state, Error *error) {
    _cleanup_(buffer_done) Buffer data = {};
    size_t start = 0;

    int r = store_read(file->folder, STATE_FILE, STATE_VERSION, &data, error);
    if (r == STATE_VERSION && data.size > 0) {
        file->apps_index = data.data[start++] != 0;
        r = store_read(file->folder, apps_files[file->apps_index], STATE_VERSION, &data, error);
        if (r == -ENOENT)
            return -EBADMSG;
    }
    if (r >= 0 && (r = snapshot_read(data.data + start, data.size - start, state)) < 0)
        error_format(error, r, true, "cannot make sense of %s/" STATE_FILE, file->folder);
    return r;
}

void state_file_load(StateFile *file, State *state) {
    Error error;

    assert(state->last_id == 0);
    int r = load(file, state, &error);
    if (r < 0 && r != -ENOENT)
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL,
                  "Tasks are lost, and running apps are stopped: %s", error.message);
}

static int save_apps(StateFile *file, const State *state, Error *error) {
    _cleanup_(buffer_done) Buffer data = {};

    snapshot_write_apps(state, &data);
    file->apps_index = !file->apps_index;
    file->apps_changes = state->apps_changes;
    return store_write(file->folder, apps_files[file->apps_index], STATE_VERSION, &data, false, error);
}

static int save(StateFile *file, const State *state, Error *error) {
    _cleanup_(buffer_done) Buffer data = {};

    int r = file->written.size == 0 || file->apps_changes != state->apps_changes
                ? save_apps(file, state, error)
                : 0;
    if (r < 0)
        return r;

    (void)buffer_reserve(&data, file->written.size);
    buffer_append(&data, &file->apps_index, sizeof(file->apps_index));
    snapshot_write_rest(state, &data);
    if (!data.failed && data.size == file->written.size &&
        memcmp(data.data, file->written.data, data.size) == 0)
        return 0;

    r = store_write(file->folder, STATE_FILE, STATE_VERSION, &data, false, error);
    buffer_done(&file->written);
    file->written = data;
    data = (Buffer){};
    return r;
}

void state_file_save(StateFile *file, const State *state) {
    Error error;

    int r = save(file, state, &error);
    if (r < 0)
        buffer_done(&file->written);
    if (r < 0 && !file->failing) {
        /* An older state would have the next zygoted tell the apps things that are no longer true. */
        store_set_aside(file->folder, STATE_FILE);
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL,
                  "For now, apps would not survive a restart of zygoted: %s", error.message);
    }
    file->failing = r < 0;
}
