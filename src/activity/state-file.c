#include "activity/state-file.h"

#include <assert.h>

#include "activity/messages.h"
#include "activity/model/snapshot.h"
#include "activity/store.h"
#include "base/log.h"

#define STATE_FILE "state"

struct StateFile {
    const char *folder;
    Buffer written;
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

void state_file_load(const StateFile *file, State *state) {
    _cleanup_(buffer_done) Buffer data = {};
    Error error;

    assert(state->last_id == 0);
    int r = store_read(file->folder, STATE_FILE, SNAPSHOT_VERSION, &data, &error);
    if (r >= 0 && (r = snapshot_read(data.data, data.size, state)) < 0)
        error_format(&error, r, true, "cannot make sense of %s/" STATE_FILE, file->folder);
    if (r < 0 && r != -ENOENT)
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL,
                  "Tasks are lost, and running apps are stopped: %s", error.message);
}

void state_file_save(StateFile *file, const State *state) {
    _cleanup_(buffer_done) Buffer data = {};
    (void)buffer_reserve(&data, file->written.size);
    snapshot_write(state, &data);
    if (!data.failed && data.size == file->written.size &&
        memcmp(data.data, file->written.data, data.size) == 0)
        return;

    Error error;
    int r = store_write(file->folder, STATE_FILE, SNAPSHOT_VERSION, &data, false, &error);
    buffer_done(&file->written);
    if (r >= 0) {
        file->written = data;
        data = (Buffer){};
    } else if (!file->failing) {
        /* An older state would have the next zygoted tell the apps things that are no longer true. */
        store_set_aside(file->folder, STATE_FILE);
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL,
                  "For now, apps would not survive a restart of zygoted: %s", error.message);
    }
    file->failing = r < 0;
}
